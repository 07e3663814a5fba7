import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { createAnthropic } from '@ai-sdk/anthropic'
import { generateText, streamText } from 'ai'
import { expect, test } from 'vitest'
import { MemoryBuffer } from '../../../src/storage/buffer'
import { Storage } from '../../../src/storage/storage'
import { user, words } from '../../tools/simulator/support'
import { clientsOf, withSimulator } from '../../vendors/streams/support'
import { markersIn, setUp, toClaude, toGpt } from './support'

const usagesOf = (list) => list.map((item) => (item.bill ?? item).usage)
const answer = { content: [{ type: 'text', text: 'ok' }], stop_reason: 'end_turn', usage: { input_tokens: 9 } }

test.each([
  ['an unknown provider', toGpt({ model: 'house-model' }), 'house-model'],
  ['an unknown format', { model: 'claude-sonnet-5', question: 'Hello' }, 'claude-sonnet-5'],
  ['no model at all', { question: 'Hello' }, 'unknown'],
])('a call with %s goes out untouched, and is counted', async (_, params, model) => {
  const { g } = await setUp()
  const { response } = await g.call(params, (sent) => ({ sent, usage: { prompt_tokens: 50, completion_tokens: 5 } }))
  expect(response.sent).toBe(params)
  const { cost_breakdown } = await g.telemetry.getCostBreakdown(1)
  expect(cost_breakdown).toMatchObject([{ provider: 'unknown', model, calls: 1, usage: { input_tokens: 50 } }])
})

test('a fetch beside a call with the same body is a second call', async () => {
  const { g, url, recorded } = await withSimulator()
  const { anthropic } = clientsOf(url, { fetch: g.fetch })
  let [body, finish] = []
  const first = g.call(toClaude(), (request) => {
    body = request
    return new Promise((resolve) => (finish = resolve))
  })
  await anthropic.messages.create(body)
  finish(answer)
  await first
  expect(await recorded()).toHaveLength(2)
})

test('a fetch inside a call is that call, whatever the callback adds and however often the SDK retries', async () => {
  const reply = (_, { index }) => (index === 0 ? { status: 529, message: 'Overloaded' } : {})
  const { g, url, calls, recorded } = await withSimulator({ reply })
  const { anthropic } = clientsOf(url, { fetch: g.fetch, maxRetries: 1 })
  await g.call(toClaude(), (request) =>
    anthropic.messages.create({ ...request, messages: [...request.messages, user('And more.')] }),
  )
  expect(usagesOf(await recorded())).toEqual([calls[1].bill.usage])
})

test('each further request of a callback is a call of its own, under the same tags', async () => {
  const { g, url, calls, recorded } = await withSimulator()
  const { anthropic } = clientsOf(url, { fetch: g.fetch })
  const twoSteps = async (request) => {
    await anthropic.messages.create(request)
    return anthropic.messages.create(toClaude({ system: words(2000, 'other') }))
  }
  await g.call(toClaude(), twoSteps, { tags: { team: 'a' } })
  const events = await recorded()
  expect(usagesOf(events)).toEqual(usagesOf(calls))
  expect(events.map(({ tags }) => tags.team)).toEqual(['a', 'a'])
})

test.each([
  ['generateText', generateText],
  ['streamText', streamText],
])("the AI SDK's %s inside a call is planned and counted by its fetch alone", async (_, run) => {
  const { g, url, calls, events } = await withSimulator()
  const model = createAnthropic({ apiKey: 'none', baseURL: `${url}/v1`, fetch: g.fetch })('claude-sonnet-4-6')
  const { response } = await g.call({ model, system: words(3000), messages: [user('Hello')] }, run)
  await response.text
  await g.close()
  expect(markersIn(calls[0].request)).toBeGreaterThan(0)
  expect(usagesOf(events)).toEqual(usagesOf(calls))
})

test('a call that is wrapped twice is counted once', async () => {
  const { g, vendor, events } = await setUp()
  await g.call(toClaude(), async (request) => (await g.call(request, vendor)).response)
  expect(events).toHaveLength(1)
})

test('a loop of hits pushes out no paid call, and every hit is counted', async () => {
  const { g } = await setUp({ bufferMaxSize: 20 })
  for (let at = 0; at < 5; at++) await g.call(toClaude({ max_tokens: 60 + at }), () => answer)
  for (let at = 0; at < 500; at++) await g.call(toClaude(), () => answer, { memoize: true })
  expect(await g.telemetry.getSummary(1)).toMatchObject({ calls: 505, usage: { input_tokens: 6 * 9 } })
})

test.each([
  ['memory', () => new MemoryBuffer(3)],
  ['SQLite', () => new Storage(':memory:', 3, () => {}).use(({ buffer }) => buffer)],
])('a full buffer in %s drops hits before paid calls', (_, open) => {
  const buffer = open()
  const append = (...ids) =>
    buffer.append(
      ids.map((id) => JSON.stringify({ id, memoized: id.startsWith('hit'), tags: { a: '"memoized":true' } })),
    )
  const kept = () =>
    buffer
      .unsent()
      .slice(0, 3)
      .map((body) => JSON.parse(body).id)
  expect([append('a', 'hit1', 'b', 'hit2', 'hit3'), kept()]).toEqual([2, ['a', 'b', 'hit3']])
  expect([append('c', 'd'), kept()]).toEqual([2, ['b', 'c', 'd']])
})

test('an excerpt does not keep its whole document in memory', async () => {
  setFlagsFromString('--expose-gc')
  const measureHeap = () => {
    runInNewContext('gc')()
    const { heapUsed, external } = process.memoryUsage()
    return heapUsed + external
  }
  const { g } = await setUp()
  const before = measureHeap()
  for (let at = 0; at < 40; at++) {
    const document = JSON.parse(JSON.stringify(`${at} `.padEnd(2_000_000, 'words ')))
    const messages = [user(document.slice(0, at % 2 ? 5000 : 50_000))]
    await g.call(toClaude({ messages }), () => answer, { tags: { title: document.slice(0, 40) } })
  }
  expect(measureHeap() - before).toBeLessThan(25e6)
})
