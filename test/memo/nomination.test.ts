import { expect, test } from 'vitest'
import { WINDOW_EVENTS } from '../../src/optimizer/schedule'
import { impose } from '../call/support'
import { TOOL_CALL } from '../formats/support'
import { CLAUDE } from '../learning/support'
import { claude, HOUR, MINUTE, SECOND, times, user } from '../simulator/support'
import { clientsOf } from '../streams/support'
import { FORMATS, GREEDY, numbered, setUp } from './support'

/** Calls that come every half minute. */
const TEN_MINUTES = 20
const same = () => ({ text: 'The same.' })
const inTurn =
  (...texts) =>
  (_, { index }) => ({ text: texts[index] ?? texts.at(-1) })
const LINKED = {
  ...GREEDY,
  messages: [user([{ type: 'image', source: { type: 'url', url: 'https://example.com/a' } }])],
}

async function candidatesOf({ g }) {
  await g.optimization.trigger(...CLAUDE)
  return (await g.manifest.get(...CLAUDE)).data.memoization.candidates
}

test.each([
  ['anthropic', { temperature: 0 }],
  ['chat', { temperature: 0 }],
  ['responses', { temperature: 0 }],
  ['gemini', { config: { temperature: 0 } }],
  ['converse', { inferenceConfig: { temperature: 0 } }],
  ['invoke', { body: JSON.stringify({ ...FORMATS.invoke.body, temperature: 0 }) }],
])('%s at temperature 0, every half minute, is served locally within ten minutes', async (name, fields) => {
  const { g, url, clock } = await setUp()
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

test('a request through fetch is nominated too', async () => {
  const { g, url, clock, calls } = await setUp()
  const { anthropic } = clientsOf(url, { fetch: g.fetch })
  for (let call = 0; call < TEN_MINUTES; call++) {
    await anthropic.messages.create(GREEDY)
    clock.now += 30 * SECOND
    await g.flush()
  }
  expect(calls.length).toBeLessThan(10)
})

test.each([
  ['temperature 1', claude({ temperature: 1 }), same],
  ['no temperature, but top_p', claude({ top_p: 0.9 }), same],
  ['no temperature and differing answers', claude(), numbered],
  ['no temperature and one early answer that differs', claude(), inTurn('A', 'B', 'A')],
  ['a link', LINKED, same],
  ['answers that call a tool', GREEDY, () => ({ toolCall: TOOL_CALL })],
  ['truncated answers', GREEDY, () => ({ stopReason: 'max_tokens' })],
])('a request with %s is never nominated', async (_, params, reply) => {
  const kit = await setUp({}, reply)
  expect(await kit.everyHalfMinute(30, params)).not.toContain(true)
  expect(await candidatesOf(kit)).toEqual([])
})

test('with no temperature it takes three equal answers', async () => {
  const kit = await setUp({}, same)
  await kit.everyHalfMinute(2, claude())
  expect(await candidatesOf(kit)).toEqual([])
  await kit.everyHalfMinute(1, claude())
  expect(await candidatesOf(kit)).toMatchObject([{ fingerprint: kit.events[0].fingerprint }])
  expect(await kit.everyHalfMinute(2, claude())).toEqual([false, true])
})

test('with no temperature, a later answer that differs ends the nomination at once', async () => {
  const kit = await setUp({}, inTurn('A', 'A', 'A', 'B'))
  await kit.everyHalfMinute(3, claude())
  expect(await candidatesOf(kit)).toHaveLength(1)
  expect(await kit.hitsOf(3, claude())).toEqual([false, false, false])
  expect(await candidatesOf(kit)).toEqual([])
})

test.each([
  [30 * SECOND, [300]],
  [2 * MINUTE, [1200]],
  [20 * MINUTE, [3600]],
  [2 * HOUR, []],
])('repeats that are %i ms apart get the lifetimes %j', async (gap, lifetimes) => {
  const kit = await setUp()
  await kit.hitsOf(2, GREEDY, undefined, gap)
  expect((await candidatesOf(kit)).map(({ ttl_seconds }) => ttl_seconds)).toEqual(lifetimes)
})

test('a nominated answer is asked for again each lifetime, and stays nominated', async () => {
  const { everyHalfMinute } = await setUp()
  const hits = await everyHalfMinute(60, GREEDY)
  const settled = hits.slice(hits.indexOf(true) - 1)
  expect(settled.length).toBeGreaterThan(40)
  expect(settled).toEqual(times(settled.length, (index) => index % 10 > 0))
})

test.each([
  ['greedy request for more than an hour', GREEDY, [false, true, false]],
  ['request at temperature 1', claude({ temperature: 1 }), [false, false, false]],
  ['request with a link', LINKED, [false, false, false]],
])('no manifest can memoize a %s', async (_, params, hits) => {
  const kit = await setUp()
  await kit.hitsOf(1, params)
  const candidate = { block_hashes: [], estimated_savings_per_hit: null, max_response_tokens: 9, ttl_seconds: 86_400 }
  const candidates = [{ ...candidate, fingerprint: kit.events[0].fingerprint }]
  await impose(kit, { memoization: { enabled: true, max_ttl_seconds: 86_400, candidates } })
  expect(await kit.hitsOf(3, params, undefined, 40 * MINUTE)).toEqual(hits)
})

test('in sampled traffic, steady repeats are served within ten minutes, and those that once differed are not', async () => {
  const { g, clock, vendor } = await setUp()
  const answer = await vendor(claude())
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
