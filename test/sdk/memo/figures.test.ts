import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { CLAUDE } from '../../learning/optimizer/learning/support'
import { claude, gpt, user } from '../../tools/simulator/support'
import { TOOL_CALL } from '../../vendors/formats/support'
import { clientsOf } from '../../vendors/streams/support'
import { toClaude } from '../client/support'
import { COSTLY, GREEDY, jsonStore, MEMOIZE, numbered, same, setUp } from './support'

const billed = (calls) => calls.reduce((sum, { bill }) => sum + bill.cost.input + bill.cost.output, 0)

test.each([
  ['a short prompt', GREEDY],
  ['a prompt that the vendor caches', toClaude()],
])('a hit on %s is an event, and avoids what a real repeat is billed', async (_, params) => {
  const { g, hitsOf, events, calls } = await setUp()
  await hitsOf(3, params, { ...MEMOIZE, tags: { team: 'a' } })
  const hit = { memoized: true, usage: null, fingerprint: events[0].fingerprint, tags: { team: 'a' } }
  expect(events).toMatchObject([{ memoized: false }, hit, hit])
  const summary = await g.telemetry.getSummary(1)
  expect(summary).toMatchObject({ calls: 3, memoized_calls: 2, calls_without_usage: 0 })
  expect(summary.cost_usd).toBeCloseTo(billed(calls), 10)

  await hitsOf(2, params, { memoize: false })
  expect(summary.avoided_cost_usd).toBeCloseTo(billed(calls.slice(1)), 10)
})

test('what a hit avoids on a model with no price is unknown', async () => {
  const { g, hitsOf } = await setUp()
  await hitsOf(2, gpt({ model: 'qwen3:8b' }), { ...MEMOIZE, provider: 'local' })
  expect(await g.telemetry.getSummary(1)).toMatchObject({ memoized_calls: 1, avoided_cost_usd: null })
})

const image = { type: 'image', source: { type: 'url', url: 'https://example.com/a' } }

test.each([
  ['sampling', claude({ temperature: 1 }), numbered],
  ['answers-differ', claude(), numbered],
  ['calls-tools', GREEDY, () => ({ toolCall: TOOL_CALL })],
  ['links-out', { ...GREEDY, messages: [user([image])] }, numbered],
])('repeats held back for %s are reported, with what opting in would save', async (reason, params, reply) => {
  const { g, everyHalfMinute, calls } = await setUp({}, reply)
  await everyHalfMinute(5, params, { tags: { job: 'nightly' } })
  await g.optimization.trigger(...CLAUDE)
  const [{ repeats }] = (await g.optimization.getResults(...CLAUDE)).results
  expect(repeats).toMatchObject([{ reason, tags: { job: 'nightly' }, calls: 4 }])
  expect(repeats[0].savings_usd).toBeCloseTo(billed(calls.slice(1)), 10)
})

test('repeats that are already memoized are not reported', async () => {
  const { g, everyHalfMinute } = await setUp({}, same)
  await everyHalfMinute(5, claude({ temperature: 1 }), { memoize: { ttlSeconds: 45 } })
  await everyHalfMinute(8, COSTLY)
  await g.optimization.trigger(...CLAUDE)
  expect((await g.optimization.getResults(...CLAUDE)).results[0].repeats).toEqual([])
})

test('the answer goes only to the memo store, and the scope, credentials and prompt go nowhere', async () => {
  const memoStorage = jsonStore()
  const { g, url, folder, clock, events, warnings, vendor } = await setUp({ memoStorage }, () => ({
    text: 'zq-answer',
  }))
  const view = g.with({ ...MEMOIZE, scope: 'zq-scope', tags: { team: 'zq-tag' } })
  const { anthropic } = clientsOf(url, { apiKey: 'zq-key', defaultQuery: { key: 'zq-query' }, fetch: view.fetch })
  const params = { ...GREEDY, messages: [user('zq-prompt')] }
  for (let call = 0; call < 8; call++) {
    await view.call(params, vendor)
    await anthropic.messages.create(params)
    clock.now += 30_000
    await g.flush()
  }
  expect(events.slice(-2)).toMatchObject([{ memoized: true }, { memoized: true }])

  const planted = (text) => [...new Set(text.match(/zq-(answer|scope|tag|key|query|prompt)/g))]
  const files = readdirSync(folder).map((name) => readFileSync(join(folder, name), 'latin1'))
  expect(planted(files.join())).toEqual(['zq-tag'])
  expect(planted(JSON.stringify([events, warnings]))).toEqual(['zq-tag'])
  expect(planted(JSON.stringify([...memoStorage.texts]))).toEqual(['zq-answer'])
})
