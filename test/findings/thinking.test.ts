import { expect, test } from 'vitest'
import { optimize } from '../../src/learning'
import { assistant, text, times, user } from '../simulator/support'
import { CLAUDE, clock, expectPrice, expectWarning, listCodes, observe, prose, question, request } from './support'
import { RULES } from './ways'

const OPUS = 'claude-opus-5-5'
const CODE = 'REWRITE_HELD_BACK'
const withOptions = (options) => ({ through: ({ g }) => g.with(options) })
const template =
  (model, gap = '\n\n') =>
  (call) =>
    request(model, { messages: [user(`${RULES}${gap}${prose(500, call)}`)] })

test.each([
  ['\n\n', 'first message, block 1, paragraph 12'],
  ['\n', 'first message, block 1, a line in paragraph 12'],
])('a cut after %j waits for evidence', async (gap, place) => {
  const faulty = await observe(28, template(OPUS, gap))
  const fixed = await observe(28, template(OPUS, gap), withOptions({ singleTurn: true }))
  const finding = expectWarning(faulty, CODE, place, /wait for more calls.*singleTurn: true.*rewrite: 'always'/)
  expectPrice(finding, faulty, fixed)
  expect(fixed.findings).toEqual([])
})

test("under rewrite: 'never' the option is named as the cause", async () => {
  const observed = await observe(12, template(CLAUDE), withOptions({ rewrite: 'never' }))
  expectWarning(observed, CODE, 'first message, block 1, paragraph 12', /rewrite: 'safe'/)
})

const TOOLS = times(24, (at) => ({ type: 'function', name: `tool_${at}`, description: prose(100, at), parameters: {} }))
const HELD = {
  'first message, block 1, paragraph 12': template(OPUS),
  'system block 1': (call) => request(OPUS, { system: [clock(call), RULES], messages: [question(call)] }),
  tools: (call) => ({
    model: 'gpt-6.2-sol',
    store: false,
    tools: [...TOOLS.slice(call % 24), ...TOOLS.slice(0, call % 24)],
    input: [{ role: 'system', content: RULES }, question(call)],
  }),
}

test.each(Object.entries(HELD))('a rewrite at %s is reported until the evidence allows it', async (place, make) => {
  const world = await observe(20, make, { options: { reorderSystem: true } })
  expect(expectWarning(world, CODE, place, /singleTurn/).message).toContain('too few calls')
  const later = await world.repeat(50, (call) => make(20 + call))
  expect(later.at(-1).read).toBeGreaterThan(2500)
  expect((await world.examine()).findings.filter(({ severity }) => severity === 'warning')).toEqual([])
})

test("where thoughts come back, the advice is not to wait, and the finding ends with rewrite: 'always'", async () => {
  const make = template(OPUS)
  const thought = assistant([{ type: 'thinking', thinking: 'Hm.', signature: 'c2lnbmVk' }, text('Done.')])
  const followUp = request(OPUS, { messages: [...make(0).messages, thought, question(0)] })
  const world = await observe(45, (call) => (call === 1 ? followUp : make(call)), {
    vendor: { checksSignatures: false },
  })
  const finding = expectWarning(
    world,
    CODE,
    'first message, block 1, paragraph 12',
    /keeps the form that it began with/,
  )
  expect(finding.message).toContain('thoughts come back')
  expect(finding.advice).not.toContain('wait')
  await world.repeat(5, (call) => make(50 + call), undefined, world.g.with({ rewrite: 'always' }))
  expect(listCodes((await world.examine()).findings)).not.toContain(CODE)
})

test('one dropped thought is reported first, for as long as it stops rewrites', async () => {
  const { events, clock: time } = await observe(20, template(OPUS), withOptions({ tags: { job: 'grade' } }))
  const run = (window, current, now = time.now) => {
    const pricing = { priceCall: () => 1, priceInputToken: () => 1e-6 }
    const steps = optimize({
      provider: 'anthropic',
      model: OPUS,
      events: window,
      current,
      now,
      pricing,
      sampleRate: 0.1,
    })
    for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value
  }
  const dropped = { ...events[3], thoughts: { ...events[3].thoughts, carried: true, dropped: true, urgent: true } }
  const { insights, manifest } = run(events.with(3, dropped), undefined)
  const reported = { code: 'THOUGHT_DROPPED', calls: 1, tags: { job: 'grade' }, site: insights.sites[0].site }
  expect(insights.findings).toMatchObject([
    { ...reported, monthly_usd: null, message: expect.stringContaining('rewrites have stopped') },
    { code: CODE, advice: 'Split the text into two blocks here.' },
  ])
  expect(run(events.slice(4), manifest).insights.findings[0]).toMatchObject(reported)
  const weekLater = time.now + 8 * 86_400_000
  expect(listCodes(run(events.slice(4), manifest, weekLater).insights.findings)).not.toContain('THOUGHT_DROPPED')
})
