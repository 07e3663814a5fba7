import { describe, expect, test } from 'vitest'
import { MINUTE, SECOND, SHORT, text, times, user } from '../../tools/simulator/support'
import { history } from '../optimizer/learning/support'
import {
  AUTOMATIC,
  CLAUDE,
  expectPrice,
  expectWarning,
  GPT,
  MODELS,
  observe,
  prose,
  question,
  request,
} from './support'
import { RULES } from './ways'

const asking =
  (model, system = RULES) =>
  (call) =>
    request(model, { system, messages: [question(call)] })
const withOptions = (options) => ({ through: ({ g }) => g.with(options) })

describe.each([CLAUDE, GPT])('SHUFFLED_TOOLS on %s', (model) => {
  const TOOLS = times(24, (at) => [`tool_${at}`, prose(100, at)])
  const rotated = (by) => [...TOOLS.slice(by), ...TOOLS.slice(0, by)]
  const make = (call, by = call) => request(model, { tools: rotated(by), system: RULES, messages: [question(call)] })

  test('is a warning where Garner may not sort them', async () => {
    const given = withOptions({ rewrite: 'never' })
    const faulty = await observe(20, make, given)
    const fixed = await observe(20, (call) => make(call, 0), given)
    expectPrice(expectWarning(faulty, 'SHUFFLED_TOOLS', 'tools', /Sort the tools/), faulty, fixed)
  })

  test('is information where it does', async () => {
    const { findings, calls } = await observe(20, make)
    expect(calls.at(-1).read).toBeGreaterThan(5000)
    expect(findings).toMatchObject([{ code: 'SHUFFLED_TOOLS', severity: 'info', place: 'tools', monthly_usd: 0 }])
  })
})

test.each(MODELS)('TRIMMED_HISTORY: a sliding window on %s', async (model) => {
  const turns = (call) => history('chat', call + 8, { each: 600 })
  const faulty = await observe(20, (call) => request(model, { system: RULES, messages: turns(call).slice(-17) }))
  // Prompts of the same size, whose earlier turns stay put.
  const fixed = await observe(20, (call) =>
    request(model, { system: RULES, messages: [...turns(0).slice(0, -2), ...turns(call).slice(-2)] }),
  )
  expectPrice(expectWarning(faulty, 'TRIMMED_HISTORY', 'earlier turns', /large steps/), faulty, fixed)
})

test.each([CLAUDE, AUTOMATIC])('EXPIRED_IN_PAUSE: a call every ninety minutes on %s', async (model) => {
  const faulty = await observe(16, asking(model), { pause: 90 * MINUTE })
  const fixed = await observe(16, asking(model))
  expectPrice(expectWarning(faulty, 'EXPIRED_IN_PAUSE', 'system block 1', /within \d+ minutes/), faulty, fixed)
})

test.each([CLAUDE, GPT])('BELOW_MINIMUM: 800 tokens of instructions on %s', async (model) => {
  const faulty = await observe(40, asking(model, prose(800, 'short')))
  const fixed = await observe(40, asking(model, prose(1100, 'padded')))
  expectPrice(expectWarning(faulty, 'BELOW_MINIMUM', 'system block 1', /past 1024 tokens/), faulty, fixed)
})

test("UNREAD_WRITES: the caller's marker on a document that never comes back", async () => {
  const make = (marker) => (call) => request(CLAUDE, { messages: [user([text(prose(3000, call), marker)])] })
  const given = { pause: 4 * MINUTE, options: { maxMarkers: 0 } }
  const faulty = await observe(18, make(SHORT), given)
  const fixed = await observe(18, make({}), given)
  expectPrice(
    expectWarning(faulty, 'UNREAD_WRITES', 'first message, block 1', /"callerMarkers": "replace"/),
    faulty,
    fixed,
  )
})

test.each([
  ['STAGGER_OFF', CLAUDE, /"stagger": true/],
  ['STAGGER_OFF', GPT, /"stagger": true/],
  ['COLD_BURST', AUTOMATIC, /Send one call first/],
])('%s: twelve calls at once on %s', async (code, model, advice) => {
  const faulty = await observe(12, asking(model), { pause: 0 })
  // Two go ahead, since the cache key that Garner adds on OpenAI starts with the second.
  const fixed = await observe(12, asking(model), { pause: (call) => (call <= 2 ? 2 * SECOND : 0) })
  expectPrice(expectWarning(faulty, code, 'system block 1', advice), faulty, fixed)
})

test('MEMO_HELD_BACK: the same request, with sampling', async () => {
  const make = () => request(CLAUDE, { system: RULES, messages: [question(0)], temperature: 0.7 })
  const faulty = await observe(20, make)
  const finding = expectWarning(faulty, 'MEMO_HELD_BACK', 'the whole request', /"memoize": true/)
  expect(finding).toMatchObject({ calls: 19, message: expect.stringContaining('sampling') })
  // A memoized answer saves the output too, so the whole bill counts here.
  const repeats = faulty.calls.slice(1).reduce((sum, { cost }) => sum + cost.input + cost.output, 0)
  expectPrice(finding, { ...faulty, bill: repeats }, { bill: 0 }, [0.99, 1.01])
})

test.each(['ignores-markers', 'never-reads'])('VENDOR_NOT_CACHING: a gateway that %s', async (gateway) => {
  const faulty = await observe(30, asking(CLAUDE), { vendor: { gateway } })
  const fixed = await observe(30, asking(CLAUDE))
  expectPrice(expectWarning(faulty, 'VENDOR_NOT_CACHING', 'system block 1', /gateway/), faulty, fixed)
})
