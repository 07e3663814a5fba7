import { describe, expect, test } from 'vitest'
import { nameSite } from '../../../src/core/reports/findings'
import { findInsights } from '../../../src/learning'
import { diagnoseCalls } from '../../../src/learning/findings'
import { applyFixedRule } from '../../../src/tools/simulator'
import { pricing } from '../../../src/vendors/billing/event-prices'
import { Meter } from '../../../src/vendors/billing/meter'
import { assistant, HOUR, MINUTE, SECOND, times, user } from '../../tools/simulator/support'
import { history } from '../optimizer/learning/support'
import {
  AUTOMATIC,
  CLAUDE,
  clinic,
  clock,
  expectPrice,
  expectWarning,
  GPT,
  listCodes,
  observe,
  paste,
  prose,
  question,
  request,
  uuid,
} from './support'
import { RULES } from './ways'

const TOOLS = times(20, (at) => [`tool_${at}`, prose(100, at)])
const asking = (model) => (call) => request(model, { system: RULES, messages: [question(call)] })
const chatting = (model, fields) => (call) =>
  request(model, { system: RULES, messages: history('chat', call, { opening: 2000 }), ...fields(call) })

/** Analyses recorded events, which a test may have edited. */
function analyze(analysis, events) {
  const { provider, model, timestamp } = events.at(-1)
  const steps = analysis({ provider, model, events, now: Date.parse(timestamp), pricing, sampleRate: 1 })
  for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value.findings ?? step.value
}

/** The event as it would be had the vendor read nothing. */
function miss(event, fields = {}) {
  const { cache_read_tokens: read, input_tokens } = event.usage
  return { ...event, usage: { ...event.usage, cache_read_tokens: 0, input_tokens: input_tokens + read }, ...fields }
}

test('six misses in 300 calls that cost a third of the bill are reported', async () => {
  const make = (period) => (call) =>
    request(CLAUDE, {
      system: `${RULES}\n\nStarted at ${Math.floor(call / period)}.`,
      messages: history('task', call, { opening: 20_000, each: 4 }),
    })
  const faulty = await observe(300, make(43))
  const finding = expectWarning(faulty, 'CHANGING_PREFIX', 'system block 1, paragraph 13', /newest message/)
  expect(finding.calls).toBe(6)
  expectPrice(finding, faulty, await observe(300, make(Infinity)))
})

describe('SETTING_CHANGED', () => {
  const effort = (call) => ['low', 'medium', 'high'][Math.floor(call / 2) % 3]

  test.each([
    ['output_config.effort', CLAUDE, (call) => ({ output_config: { effort: effort(call) } })],
    ['reasoning_effort', GPT, (call) => ({ reasoning_effort: effort(call) })],
    ['prompt_cache_key', AUTOMATIC, (call) => ({ prompt_cache_key: uuid(call) })],
  ])('names %s on %s', async (name, model, fields) => {
    const given = { pause: 160 * SECOND }
    const faulty = await observe(24, chatting(model, fields), given)
    const fixed = await observe(
      24,
      chatting(model, () => fields(0)),
      given,
    )
    expectPrice(expectWarning(faulty, 'SETTING_CHANGED', 'settings', `Choose ${name} once`), faulty, fixed)
    expect(JSON.stringify(faulty.events)).not.toMatch(new RegExp(`medium|${uuid(3)}`))
  })

  test('is not taken for changed text between single-turn calls', async () => {
    const faulty = await observe(12, (call) => ({ ...asking(GPT)(call), prompt_cache_key: uuid(call) }))
    expectWarning(faulty, 'SETTING_CHANGED', 'settings', /prompt_cache_key/)
  })
})

test.each([
  ['tool 14', (call) => TOOLS.with(13, ['search', `Searches. ${clock(call)}`])],
  ['tool 21', (call) => [...TOOLS, ...times(call % 2, () => [`extra_${call}`, 'Does more.'])]],
])('a changed tool is named as %s', async (place, listTools) => {
  const { findings } = await observe(
    12,
    chatting(CLAUDE, (call) => ({ tools: listTools(call) })),
  )
  expect(findings).toMatchObject([{ code: 'CHANGING_PREFIX', place: expect.stringContaining(place) }])
})

test('a clock that other conversations have already sent is not taken for trimmed history', async () => {
  const make = (call) => {
    const turn = Math.floor(call / 4)
    return request(CLAUDE, { system: `${clock(turn)}\n\n${RULES}`, messages: history(call % 4, turn, { each: 900 }) })
  }
  expectWarning(await observe(32, make), 'CHANGING_PREFIX', 'system block 1, paragraph 1', /newest message/)
})

describe("the vendor's own reason", () => {
  const claude = { diagnostics: { cache_miss_reason: { type: 'tools_changed', cache_missed_input_tokens: 900 } } }
  const openAi = { prompt_cache_diagnostics: { type: 'cache_miss', reason: 'tools_changed', cache_missed_tokens: 900 } }
  const read = (event) => {
    const meter = new Meter(undefined)
    meter.event(event)
    return meter.miss
  }

  test.each([claude, { type: 'message_start', message: claude }, { type: 'response.completed', response: openAi }])(
    'is read from %j',
    (event) => expect(read(event)).toEqual({ reason: 'tools_changed', tokens: 900 }),
  )

  test.each([null, { type: 'unavailable' }, { type: 'The prompt said: hello', cache_missed_input_tokens: 9 }])(
    'is not read from %j',
    (cache_miss_reason) => expect(read({ diagnostics: { cache_miss_reason } })).toBeUndefined(),
  )

  test('reaches the event', async () => {
    const { g, events } = clinic()
    await g.call(asking(CLAUDE)(0), () => ({ ...claude, usage: { input_tokens: 3000, output_tokens: 1 } }))
    await g.flush()
    expect(events).toMatchObject([{ miss: { reason: 'tools_changed', tokens: 900 } }])
  })

  test("outranks Garner's", async () => {
    const { events } = await observe(20, asking(AUTOMATIC))
    const missing = (fields) =>
      analyze(
        findInsights,
        events.map((event, at) => (at < 2 ? event : miss(event, fields))),
      )
    expect(listCodes(missing({}))).toEqual(['VENDOR_NOT_CACHING'])
    const [stated] = missing({ miss: { reason: 'service_tier_changed', tokens: 2000 } })
    expect(stated).toMatchObject({ code: 'SETTING_CHANGED', message: expect.stringContaining('service_tier') })
    const price = pricing.priceInputToken(events[0]) * (1 - events[0].trace.rules.readPrice)
    expect(stated.observed_usd).toBeCloseTo(18 * 2000 * price, 6)
  })
})

test('a miss with no known cause is UNEXPLAINED', async () => {
  const given = { options: { maxMarkers: 0 } }
  const faulty = await observe(20, asking(CLAUDE), given)
  expectPrice(
    expectWarning(faulty, 'UNEXPLAINED', 'system block 1', /garner explain/),
    faulty,
    await observe(20, asking(CLAUDE)),
  )
})

test('a short run needs no least number of calls, where findings take one change for an edit', async () => {
  const { events, findings } = await observe(2, (call) =>
    request(CLAUDE, { system: `${clock(call)}\n\n${RULES}`, messages: [question(0)] }),
  )
  expect(findings).toEqual([])
  expect(analyze(diagnoseCalls, events)).toMatchObject([{ code: 'CHANGING_PREFIX', calls: 1, monthly_usd: null }])
})

describe('no warning comes of', () => {
  test.each([AUTOMATIC, CLAUDE])('one random miss in ten on %s', async (model) => {
    const { events } = await observe(120, asking(model))
    const unlucky = events.map((event, at) => (Number.parseInt(uuid(at), 16) % 10 === 0 ? miss(event) : event))
    expect(listCodes(analyze(diagnoseCalls, unlucky))).toContain('VENDOR_NOT_CACHING')
    expect(analyze(findInsights, unlucky)).toEqual([])
  })

  test.each([AUTOMATIC, CLAUDE])('cold mornings on %s', async (model) => {
    const pause = (call) => (call % 6 === 0 ? 23 * HOUR : MINUTE)
    expect((await observe(30, asking(model), { pause })).findings).toEqual([])
  })

  test("last turns that the caller's markers write and nothing reads", async () => {
    const turn = (call) =>
      request(CLAUDE, {
        messages: [user(prose(2000, call >> 1)), assistant('Go on.'), user(prose(2000, -call))].slice(
          0,
          call % 2 ? 3 : 1,
        ),
      })
    const make = (call) => applyFixedRule('usual', 'anthropic', turn(call))
    expect(listCodes((await observe(18, make, { pause: 2 * MINUTE })).findings)).toEqual([])
  })

  test("unread writes at Garner's own markers", async () => {
    const make = (call) => request(CLAUDE, { messages: [user(prose(3000, call))] })
    const { g, events, send, wait } = clinic()
    await Promise.all(times(12, (call) => send(make(call), 0)))
    await g.flush()
    await wait(HOUR)
    await send(asking(CLAUDE)(0))
    await g.flush()
    expect(analyze(findInsights, events)).toMatchObject([
      { code: 'UNREAD_WRITES', severity: 'info', advice: expect.stringContaining('Your code is not at fault') },
    ])
  })
})

test('an untagged site is named by its outline', async () => {
  const { findings, sites } = await observe(
    6,
    chatting(CLAUDE, (call) => ({ tools: TOOLS, system: `${clock(call)}\n\n${RULES}` })),
  )
  expect(nameSite(findings[0])).toBe(
    `a chat with 20 tools and a system prompt of about 3,000 tokens (site ${sites[0].site})`,
  )
})

test.each([[{}], [{ feature: 'desk', team: "it's us" }]])(
  'the line to paste sets the option, with tags %j',
  async (tags) => {
    const given = { pause: 0, through: ({ g }) => g.with({ tags }) }
    const [finding] = (await observe(6, asking(CLAUDE), given)).findings
    const { events } = await observe(1, asking(CLAUDE), { ...given, options: paste(finding) })
    expect([finding.code, events[0].trace.stagger]).toEqual(['STAGGER_OFF', true])
  },
)

test('where the vendor reads only whole blocks, the text ahead of a change is lost to it too', async () => {
  const make = (call) =>
    request(AUTOMATIC, { system: `${RULES}\n\n${clock(call)}\n\n${prose(60, 'closing')}`, messages: [question(call)] })
  const { events } = await observe(12, make)
  const [finding, other] = analyze(
    findInsights,
    events.map((event) => miss(event)),
  )
  expect([finding.code, other]).toEqual(['CHANGING_PREFIX', undefined])
  const price = pricing.priceInputToken(events[0]) * (1 - events[0].trace.rules.readPrice)
  expect(finding.observed_usd / (11 * 3060 * price)).toBeCloseTo(1, 1)
})

test('a failing vendor is found even where the prefix is barely long enough to cache', async () => {
  const make = (call) => request(CLAUDE, { system: prose(1100, 'rules'), messages: [question(call)] })
  const marked = (call) => applyFixedRule('usual', 'anthropic', make(call))
  const { findings } = await observe(16, marked, { vendor: { gateway: 'never-reads' } })
  expect(listCodes(findings)).toEqual(['VENDOR_NOT_CACHING'])
})
