import { describe, expect, test } from 'vitest'
import { applyFixedRule } from '../../../src/tools/simulator'
import { MINUTE, SECOND, user } from '../../tools/simulator/support'
import { history } from '../optimizer/learning/support'
import { CLAUDE, clock, expectPrice, listCodes, observe, prose, question, request } from './support'
import { RULES } from './ways'

const CODE = 'CALLER_MARKERS_KEPT'
const TRAFFIC = {
  'one-off documents': { pause: 30 * SECOND, make: (call) => ({ messages: [user(prose(2000, call))] }) },
  'a quiet help desk': { pause: 40 * MINUTE, make: (call) => ({ system: RULES, messages: [question(call)] }) },
  'a template': { pause: 30 * SECOND, make: (call) => ({ messages: [user(`${RULES}\n${prose(1500, call)}`)] }) },
}

describe.each([CLAUDE, 'gpt-6.2-sol'])('traffic marked by the usual rule on %s', (model) => {
  const format = model === CLAUDE ? 'anthropic' : 'openai-chat'
  const marked = (make) => (call) => applyFixedRule('usual', format, request(model, make(call)))

  test.each(Object.entries(TRAFFIC))('%s: the price is what replacing saves', async (_, { make, pause }) => {
    const kept = await observe(100, marked(make), { pause })
    const replaced = await observe(100, marked(make), { pause, options: { callerMarkers: 'replace' } })
    const finding = kept.findings.find(({ code }) => code === CODE)
    expect(finding).toMatchObject({
      severity: 'warning',
      advice: expect.stringContaining('"callerMarkers": "replace"'),
    })
    expectPrice(finding, kept, replaced, [0.85, 1.2])
    expect(listCodes(kept.findings)).not.toContain('UNREAD_WRITES')
    expect(listCodes(replaced.findings)).not.toContain(CODE)
  })

  test.each([
    ['a busy help desk', (call) => ({ system: RULES, messages: [question(call)] })],
    ['a growing conversation', (call) => ({ system: RULES, messages: history('chat', call) })],
  ])('%s gains nothing, and gets no finding', async (_, make) => {
    expect((await observe(40, marked(make))).findings).toEqual([])
  })
})

test("a write premium that a clock wastes is the clock's, and not the markers'", async () => {
  const make = (system) => (call) =>
    applyFixedRule('usual', 'anthropic', request(CLAUDE, { system: system(call), messages: [question(call)] }))
  const faulty = await observe(
    40,
    make((call) => `${clock(call)}\n\n${RULES}`),
  )
  const fixed = await observe(
    40,
    make(() => RULES),
  )
  expect(listCodes(faulty.findings)).toEqual(['CHANGING_PREFIX'])
  expectPrice(faulty.findings[0], faulty, fixed, [0.9, 1.1])
})
