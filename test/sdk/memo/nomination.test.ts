import { describe, expect, test } from 'vitest'
import { WINDOW_EVENTS } from '../../../src/learning/optimizer/schedule'
import { sampleEvent } from '../../../src/service/sampling'
import { CLAUDE } from '../../learning/optimizer/learning/support'
import { claude, HOUR, MINUTE, SECOND, times, user } from '../../tools/simulator/support'
import { TOOL_CALL } from '../../vendors/formats/support'
import { clientsOf } from '../../vendors/streams/support'
import { impose } from '../client/support'
import { COSTLY, FORMATS, jsonStore, LONG, numbered, otherGarner, same, setUp } from './support'

/** Calls that come every half minute. */
const TEN_MINUTES = 20
const costly = (fields = {}) => claude({ system: LONG, ...fields })
const inTurn =
  (...texts) =>
  (_, { index }) => ({ text: texts[index] ?? texts.at(-1) })
const LINKED = {
  ...COSTLY,
  messages: [user([{ type: 'image', source: { type: 'url', url: 'https://example.com/a' } }])],
}

async function candidatesOf({ g }) {
  await g.optimization.trigger(...CLAUDE)
  return (await g.manifest.get(...CLAUDE)).data.memoization.candidates
}

/** Lists the first call's fingerprint in the manifest, as a server with weaker terms might. */
function nominate(kit, estimated_savings_per_hit = 1) {
  const { fingerprint } = kit.events[0]
  const candidates = [
    { fingerprint, block_hashes: [], estimated_savings_per_hit, max_response_tokens: 9, ttl_seconds: 86_400 },
  ]
  return impose(kit, { memoization: { enabled: true, max_ttl_seconds: 86_400, candidates } })
}

test.each([
  ['anthropic', { temperature: 0, system: LONG }],
  ['chat', { messages: [user(LONG)] }],
  ['responses', { temperature: 0, input: LONG }],
  ['gemini', { model: 'gemini-4-carbon', contents: LONG + LONG, config: { temperature: 0 } }],
  ['converse', { system: [{ text: LONG }], inferenceConfig: { temperature: 0 } }],
  ['invoke', { body: JSON.stringify({ ...FORMATS.invoke.body, system: LONG, temperature: 0 }) }],
])('%s with a steady answer, every half minute, is served locally within ten minutes', async (name, fields) => {
  const { g, url, clock } = await setUp({}, same)
  const { params, callbackTo } = FORMATS[name]
  const callback = callbackTo(url)
  let hits = 0
  for (let call = 0; call < TEN_MINUTES; call++) {
    hits += Number((await g.call({ ...params, ...fields }, callback)).memoized)
    clock.now += 30 * SECOND
    await g.flush()
  }
  expect(hits).toBeGreaterThan(10)
})

test('a request through fetch is nominated too, for its inner fetch alone', async () => {
  const { g, url, clock, calls } = await setUp({}, same)
  const { anthropic } = clientsOf(url, { fetch: g.fetch })
  for (let call = 0; call < TEN_MINUTES; call++) {
    await anthropic.messages.create(COSTLY)
    clock.now += 30 * SECOND
    await g.flush()
  }
  const paid = calls.length
  expect(paid).toBeLessThan(10)
  await clientsOf(url, { fetch: g.wrapFetch((...args) => fetch(...args)) }).anthropic.messages.create(COSTLY)
  expect(calls).toHaveLength(paid + 1)
})

test.each([
  ['temperature 1', costly({ temperature: 1 }), same],
  ['no temperature, but top_p', costly({ top_p: 0.9 }), same],
  ['differing answers', COSTLY, numbered],
  ['one early answer that differs', COSTLY, inTurn('A', 'B', 'A')],
  ['a tiny prompt', claude({ temperature: 0 }), same],
  ['a link', LINKED, same],
  ['answers that call a tool', COSTLY, () => ({ toolCall: TOOL_CALL })],
  ['truncated answers', COSTLY, () => ({ stopReason: 'max_tokens' })],
])('a request with %s is never nominated', async (_, params, reply) => {
  const kit = await setUp({}, reply)
  expect(await kit.everyHalfMinute(30, params)).not.toContain(true)
  expect(await candidatesOf(kit)).toEqual([])
})

test.each([
  ['a cheap model', COSTLY, { input: 0.01, output: 0.01, cacheRead: 0.01, cacheWrite: 0.01, cacheWriteLong: 0.01 }],
  ['a probe to a dear model', claude(), { input: 1000, output: 1000 }],
])('%s is not worth the risk', async (_, params, prices) => {
  const kit = await setUp({ models: { [params.model]: { prices } } }, same)
  expect(await kit.everyHalfMinute(8, params)).not.toContain(true)
  expect(await candidatesOf(kit)).toEqual([])
})

test('a probe that sets off a lot of thinking is not memoized', async () => {
  const kit = await setUp()
  const answer = { ...(await kit.vendor(claude())), usage: { input_tokens: 9, output_tokens: 5000 } }
  const probe = () => kit.g.call(claude(), () => answer)
  await probe()
  await nominate(kit)
  for (let call = 0; call < 6; call++) expect((await probe()).memoized).toBe(false)
})

test.each([COSTLY, costly()])('it takes three equal answers (%#)', async (params) => {
  const memoStorage = jsonStore()
  const kit = await setUp({ memoStorage }, same)
  await kit.everyHalfMinute(2, params)
  expect(await candidatesOf(kit)).toEqual([])
  await kit.everyHalfMinute(1, params)
  expect(await candidatesOf(kit)).toMatchObject([{ fingerprint: kit.events[0].fingerprint }])
  expect(await kit.everyHalfMinute(2, params)).toEqual([false, true])
  expect(memoStorage.texts.size).toBe(0)
  await kit.g.memo.invalidate(params)
  expect(await kit.everyHalfMinute(2, params)).toEqual([false, true])
})

test('a different answer at expiry ends the nomination at once, and soon in the manifest', async () => {
  const kit = await setUp({}, inTurn('A', 'A', 'A', 'A', 'B'))
  await kit.everyHalfMinute(3, COSTLY)
  expect(await candidatesOf(kit)).toHaveLength(1)
  expect(await kit.hitsOf(2, COSTLY, undefined, 4 * MINUTE)).toEqual([false, true])
  for (let call = 0; call < 5; call++) expect((await kit.send(COSTLY)).memoized).toBe(false)
  await kit.g.flush()
  expect((await kit.g.manifest.get(...CLAUDE)).data.memoization.candidates).toEqual([])
})

test('another worker gathers its own three answers, and its different answer ends the nomination', async () => {
  const kit = await setUp({}, inTurn('A', 'A', 'A', 'A', 'B'))
  await kit.everyHalfMinute(3, COSTLY)
  await candidatesOf(kit)
  expect(await kit.hitsOf(2, COSTLY)).toEqual([false, true])
  const { g } = otherGarner({ bufferPath: kit.bufferPath, now: () => kit.clock.now })
  await g.ready()
  for (let call = 0; call < 4; call++) expect((await g.call(COSTLY, kit.vendor)).memoized).toBe(false)
  await g.flush()
  expect(await candidatesOf(kit)).toEqual([])
})

describe('a nominated answer goes only to its own callback', () => {
  async function learnedFrom(nextCallback) {
    const kit = await setUp({}, same)
    const ask = async (callback) => (await kit.g.call(COSTLY, callback)).memoized
    const askAgain = () => ask(nextCallback(kit.vendor))
    for (let call = 0; call < 3; call++) await askAgain()
    await candidatesOf(kit)
    return { ...kit, ask, askAgain, hits: [await askAgain(), await askAgain()] }
  }
  const through = (send) => (params) => send(params)
  const failing = () => Promise.reject(new Error('503'))
  const once = (make) => {
    let callback: unknown
    return (vendor) => (callback ??= make(vendor))
  }

  test('inline closures are told apart by their source', async () => {
    const { ask, askAgain, hits } = await learnedFrom(through)
    expect(hits).toEqual([false, true])
    expect([await ask(() => ({ input_tokens: 3 })), await askAgain()]).toEqual([false, true])
    await expect(ask(failing)).rejects.toThrow('503')
  })

  test.each([
    ['closure', through],
    ['bound function', (send) => send.bind(null)],
  ])('a %s that the program keeps is told from its twin', async (_, make) => {
    const { ask, askAgain, hits } = await learnedFrom(once(make))
    expect(hits).toEqual([false, true])
    const twin = make(failing)
    for (let call = 0; call < 4; call++) await expect(ask(twin)).rejects.toThrow('503')
    expect(await askAgain()).toBe(true)
  })

  test('functions that are bound anew have nothing to be known by', async () => {
    expect((await learnedFrom((send) => send.bind(null))).hits).toEqual([false, false])
  })

  test("another callback's different answer withdraws the stored one", async () => {
    const { ask, askAgain, vendor } = await learnedFrom(through)
    await ask(async (params) => ({ ...(await vendor(params)), content: [{ type: 'text', text: 'Other.' }] }))
    expect(await askAgain()).toBe(false)
  })
})

test.each([
  [30 * SECOND, [300]],
  [2 * MINUTE, [1200]],
  [20 * MINUTE, [3600]],
  [2 * HOUR, []],
])('repeats that are %i ms apart get the TTLs %j', async (gap, ttls) => {
  const kit = await setUp({}, same)
  await kit.hitsOf(3, COSTLY, undefined, gap)
  expect((await candidatesOf(kit)).map(({ ttl_seconds }) => ttl_seconds)).toEqual(ttls)
})

test('a nominated answer is asked for again each TTL, and stays nominated', async () => {
  const { everyHalfMinute } = await setUp({}, same)
  const hits = await everyHalfMinute(60, COSTLY)
  const settled = hits.slice(hits.indexOf(true) - 1)
  expect(settled.length).toBeGreaterThan(40)
  expect(settled).toEqual(times(settled.length, (index) => index % 10 > 0))
})

test.each([
  ['steady request for more than an hour', COSTLY, 3, 1, [false, true, false]],
  ['request before its third answer', COSTLY, 1, 1, [false, false, false]],
  ['request that saves next to nothing', COSTLY, 3, 0.0001, [false, false, false]],
  ['request with no price', COSTLY, 3, null, [false, false, false]],
  ['probe', claude(), 3, 1, [false, false, false]],
  ['request at temperature 1', costly({ temperature: 1 }), 3, 1, [false, false, false]],
  ['request with a link', LINKED, 3, 1, [false, false, false]],
])('no manifest can memoize a %s', async (_, params, answers, saving, hits) => {
  const kit = await setUp({}, same)
  await kit.hitsOf(answers, params)
  await nominate(kit, saving)
  expect(await kit.hitsOf(3, params, undefined, 40 * MINUTE)).toEqual(hits)
})

test('sampling keeps a late difference, whatever the rate becomes', async () => {
  const kit = await setUp({}, inTurn(...times(9, () => 'A'), 'B'))
  await kit.hitsOf(10, costly({ system: undefined }))
  for (const halvings of [0, 30]) expect(sampleEvent(kit.events[9], halvings)).toMatchObject({ thread: 0 })
  expect(sampleEvent(kit.events[8], 30)).toBeUndefined()
})

test('in sampled traffic, steady repeats are served within ten minutes, and those that once differed are not', async () => {
  const { g, clock, vendor } = await setUp()
  const answer = { ...(await vendor(claude())), usage: { input_tokens: 3500, output_tokens: 5 } }
  const saying = (text) => () => ({ ...answer, content: [{ type: 'text', text }] })
  let asked = 0
  async function halfAMinuteOf(count) {
    for (let call = 0; call < count; call++) await g.call(claude({ messages: [user(`${asked++}?`)] }), saying('So.'))
    clock.now += 30 * SECOND
    await g.flush()
  }
  await halfAMinuteOf(WINDOW_EVENTS + 100)
  expect((await g.optimization.getStatus(...CLAUDE)).sample_rate).toBeLessThan(1)

  // Several of each kind, so that some fall outside the sample.
  const kinds = { greedy: { temperature: 0 }, steady: {}, unsteady: {} }
  const served = new Set()
  for (let round = 0; round < TEN_MINUTES; round++) {
    for (const [kind, fields] of Object.entries(kinds)) {
      const callback = saying(kind === 'unsteady' && round === 0 ? 'No.' : 'Yes.')
      for (const name of times(8, (index) => `${kind} ${index}`))
        if ((await g.call(claude({ ...fields, messages: [user(name)] }), callback)).memoized) served.add(name)
    }
    await halfAMinuteOf(5)
  }
  expect([...served].sort()).toEqual(['greedy', 'steady'].flatMap((kind) => times(8, (index) => `${kind} ${index}`)))
  expect(await candidatesOf({ g })).toHaveLength(16)
})
