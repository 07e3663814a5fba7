import { describe, expect, test } from 'vitest'
import { MINUTE, user } from '../../tools/simulator/support'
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
  MODELS,
  observe,
  prose,
  question,
  request,
  uuid,
} from './support'
import { AFTER, BEFORE, RULES, WAYS } from './ways'

const expectChangingPrefix = (observed, place) =>
  expectWarning(observed, 'CHANGING_PREFIX', place, /Move the changing text|Send the same tools/)
const clockFirst = (call, model = CLAUDE) =>
  request(model, { system: `${clock(call)}\n\n${RULES}`, messages: [question(call)] })

/** The same traffic twice: with a stamp that changes, and with one that does not. */
async function check(model, way, count, stamp, given = {}) {
  const { make, place } = WAYS[way]
  const faulty = await observe(count, (call) => request(model, make(stamp(call), call)), given)
  const fixed = await observe(count, (call) => request(model, make(stamp(0), call)), given)
  // Ten calls are few enough for what Garner is still learning to show in the bill.
  expectPrice(expectChangingPrefix(faulty, place), faulty, fixed, count > 10 ? undefined : [0.7, 1.25])
  expect(fixed.findings).toEqual([])
}

describe.each([CLAUDE, GPT])('on %s, ten calls show a clock', (model) => {
  test.each(Object.keys(WAYS))('%s', (way) => check(model, way, 10, clock))
})

test.each([
  [CLAUDE, 'first, in one long paragraph'],
  [GPT, 'in a first user message'],
  [AUTOMATIC, 'in the middle'],
  [AUTOMATIC, "in a tool's description"],
])('on %s, fifty calls show an id %s', (model, way) => check(model, way, 50, uuid))

test('it shows when each call comes from a new process', () =>
  check(CLAUDE, 'in the middle', 10, uuid, { sharesFile: true, through: (world) => world.newProcessEachCall }))

test.each(['one', 'two', 'three'])('it shows in a short paragraph under the hash secret %s', (secret) =>
  check(CLAUDE, 'first, in a short prompt', 10, clock, { options: { hashSecret: secret.repeat(16) } }),
)

test('it shows in a paragraph whose two ends both change in length', async () => {
  const body = prose(3000, 'body')
  const { findings } = await observe(20, (call) =>
    request(AUTOMATIC, {
      messages: [user(`${prose(5 + (call % 5), call)}\n${body}\n${prose(9 + (call % 7), -call)}`)],
    }),
  )
  expect(findings).toMatchObject([{ code: 'CHANGING_PREFIX', place: 'first message, block 1, paragraph 1' }])
})

const MAY_MOVE = { options: { reorderSystem: true } }
const clockSecond = (model) => (call) =>
  request(model, { system: [BEFORE, clock(call), AFTER], messages: [question(call)] })

test.each(MODELS)('on %s, a block that may not move is priced at what reorderSystem saves', async (model) => {
  const held = await observe(60, clockSecond(model))
  const finding = expectWarning(held, 'ORDER_HELD_BACK', 'system block 2', /if no block refers.*"reorderSystem": true/)
  expectPrice(finding, held, await observe(60, clockSecond(model), MAY_MOVE), [0.9, 1.2])
})

test('history behind a held block stays a changing prefix, since no order would save it', async () => {
  const { findings } = await observe(30, (call) =>
    request(CLAUDE, { system: [clock(call), RULES], messages: history('chat', call, { each: 400 }) }),
  )
  expect(listCodes(findings).sort()).toEqual(['CHANGING_PREFIX', 'ORDER_HELD_BACK'])
})

test('a changing block that already stands last is no finding', async () => {
  const make = (call) => request(CLAUDE, { system: [RULES, clock(call)], messages: [question(call)] })
  expect((await observe(20, make)).findings).toEqual([])
})

test.each(MODELS)('on %s, a block that Garner moves is information, at no cost', async (model) => {
  const { findings, calls } = await observe(12, clockSecond(model), MAY_MOVE)
  expect(calls.at(-1).read).toBeGreaterThan(2500)
  expect(findings).toMatchObject([
    { code: 'CHANGING_PREFIX', severity: 'info', place: 'system block 2', monthly_usd: 0 },
  ])
})

test("a moved block that still stands ahead of history is a warning, placed in the caller's order", async () => {
  const { findings } = await observe(
    30,
    (call) => request(GPT, { system: [clock(call), RULES], messages: history('chat', call, { each: 400 }) }),
    MAY_MOVE,
  )
  expect(findings).toMatchObject([{ code: 'CHANGING_PREFIX', severity: 'warning', place: 'system block 1' }])
})

test('of two call sites, only the faulty one is named', async () => {
  const { g, send, examine } = clinic()
  for (let call = 0; call < 12; call++) {
    await send(clockFirst(call), undefined, g.with({ tags: { feature: 'support' } }))
    const sound = request(CLAUDE, { system: RULES, messages: [question(call)] })
    await send(sound, undefined, g.with({ tags: { feature: 'search' } }))
  }
  const { findings, sites } = await examine()
  const { site } = sites.find(({ tags }) => tags.feature === 'support')
  expect(findings).toMatchObject([
    { code: 'CHANGING_PREFIX', site, tags: { feature: 'support' }, model: CLAUDE, calls: 11 },
  ])
})

test('the month is reckoned from the hours observed', async () => {
  const given = { pause: 4 * MINUTE }
  const faulty = await observe(46, (call) => clockFirst(call, AUTOMATIC), given)
  const fixed = await observe(46, (call) => request(AUTOMATIC, { system: RULES, messages: [question(call)] }), given)
  expect(faulty.findings[0].observed_hours).toBe(3)
  expectPrice(faulty.findings[0], faulty, fixed)
})

test('an unknown price is null, not zero', async () => {
  const { findings } = await observe(10, (call) => clockFirst(call, 'claude-unheard-of-9'))
  expect(findings).toMatchObject([{ code: 'CHANGING_PREFIX', observed_usd: null, monthly_usd: null }])
})

test('it goes away once the prompt is fixed', async () => {
  const { findings, repeat, examine } = await observe(10, clockFirst)
  expect(listCodes(findings)).toEqual(['CHANGING_PREFIX'])
  await repeat(20, (call) => ({ ...clockFirst(0), messages: [question(100 + call)] }), MINUTE)
  expect((await examine()).findings).toEqual([])
})
