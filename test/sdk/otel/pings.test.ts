import { expect, test } from 'vitest'
import { findRates } from '../../../src/vendors/models/table'
import { SECOND, user, words } from '../../tools/simulator/support'
import { setUp, toClaude } from '../client/support'
import { registerMetrics, registerTracing } from './support'

const total = (points) => points.reduce((sum, { value }) => sum + value, 0)
const near = (dollars) => expect.closeTo(dollars, 9)
const billed = ({ bill: { cost } }) => cost.input + cost.output

test("a ping's cost and saving agree with the bill and the report, and it is not a call", async () => {
  const { g, clock, calls, vendor, send } = await setUp()
  const [finished, collect] = [registerTracing(), registerMetrics()]
  const options = { keepWarm: vendor, tags: { team: 'agents' } }
  // This model's reads are cheap enough for a ping to pay before anything has been learned.
  const ask = (...more) =>
    toClaude({ model: 'claude-opus-5-5', system: 'Be brief.', messages: [user(words(6000)), ...more] })
  await send(ask(), options)
  await g.flush()
  expect(Object.keys(await collect()).join()).not.toMatch(/ping|held/)
  clock.now += 260 * SECOND
  await g.flush()
  clock.now += 200 * SECOND
  await send(ask({ role: 'assistant', content: 'Yes.' }, user('More.')), options)
  await g.flush()

  expect(calls).toHaveLength(3)
  const [first, ping, resumed] = calls
  const spans = finished().filter(({ instrumentationScope }) => instrumentationScope.name === 'garner-llm')
  expect(spans).toHaveLength(2)
  const { 'garner.kept_warm_tokens': tokens, 'garner.estimated_ping_savings_usd': saving } = spans[1].attributes
  expect(tokens / resumed.bill.usage.cache_read_tokens).toBeCloseTo(1, 1)
  const { cacheWrite, cacheRead } = findRates('anthropic', 'claude-opus-5-5', clock.now, tokens)
  expect(saving).toEqual(near((tokens * (cacheWrite - cacheRead)) / 1e6))

  const metrics = await collect()
  const summary = await g.telemetry.getSummary()
  expect(summary.pings).toMatchObject({ sent: 1, cost_usd: near(billed(ping)), estimated_savings_usd: near(saving) })
  expect(metrics['garner.pings']).toMatchObject([{ value: 1, attributes: { 'garner.tag.team': 'agents' } }])
  expect(metrics['garner.ping_cost_usd']).toMatchObject([{ value: near(billed(ping)) }])
  expect(metrics['garner.estimated_ping_savings_usd']).toMatchObject([{ value: saving }])
  expect(metrics['garner.cost_usd']).toMatchObject([{ value: near(billed(first) + billed(ping) + billed(resumed)) }])
  expect(total(metrics['garner.cost_without_caching_usd'])).toEqual(near(summary.cost_without_caching_usd))
  const reads = metrics['gen_ai.client.inference.usage.cache_read.input_tokens']
  expect(total(reads)).toBe(resumed.bill.usage.cache_read_tokens)
  expect(metrics['gen_ai.client.inference.duration']).toMatchObject([{ value: { count: 2 } }])
})

test('only a call that was held reports a time', async () => {
  const { g, clock, vendor } = await setUp({ stagger: true })
  const [finished, collect] = [registerTracing(), registerMetrics()]
  const slowly = async (params) => {
    const answer = await vendor(params)
    clock.now += 1500
    return answer
  }
  await Promise.all(['One?', 'Two?'].map((text) => g.call(toClaude({ messages: [user(text)] }), slowly)))
  const spans = finished().filter(({ instrumentationScope }) => instrumentationScope.name === 'garner-llm')
  expect(spans.map(({ attributes }) => attributes['garner.time_held'])).toEqual([undefined, 1.5])
  expect((await collect())['garner.time_held']).toMatchObject([{ value: { count: 1, sum: 1.5 } }])
  await g.flush()
  expect((await g.telemetry.getSummary()).holds).toEqual({ calls: 1, total_ms: 1500 })
})
