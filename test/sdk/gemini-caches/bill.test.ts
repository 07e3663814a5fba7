import { expect, test } from 'vitest'
import { words } from '../../tools/simulator/support'
import { ask, HANDBOOK, MINUTE, MODEL, openAccount, openWorker, SPARSE, turn } from './support'

async function compare(count, gap, requestOf = ask) {
  const [plain, cached] = [await openAccount(), await openAccount()]
  for (let index = 0; index < count; index++) {
    plain.clock.now += gap
    await plain.ai.models.generateContent(requestOf(index))
  }
  const worker = openWorker(cached)
  await worker.run(count, gap, requestOf)
  const summary = await worker.g.telemetry.getSummary()
  const [bill, plainBill] = [cached.bill(), plain.bill()]
  expect(cached.server.calls.filter(({ status }) => status !== 200)).toEqual([])
  return { ...worker, calls: cached.server.calls, summary, bill, ratio: bill / plainBill }
}

test('calls too far apart for the implicit cache cost less, fees included, and the report shows that bill', async () => {
  const { ratio, created, extended, summary, bill, calls, events, warnings } = await compare(20, SPARSE)
  expect(ratio).toBeLessThan(0.6)
  expect(created).toHaveLength(1)
  expect(extended.length).toBeGreaterThan(3)
  expect(warnings).toEqual([])

  // The last call's extension has no later event to carry it.
  const output = calls.reduce((sum, call) => sum + (call.bill?.cost?.output ?? 0), 0)
  const fees = events.flatMap((event) => event.cache_fees_usd ?? [])
  expect(Math.abs(summary.cost_usd - output - bill)).toBeLessThan(fees.at(-1) * 1.01)
  expect(summary.savings_usd).toBeCloseTo(summary.cost_without_caching_usd - summary.cost_usd)
})

test('a document in the leading contents is cached with the head', async () => {
  const document = turn('user', HANDBOOK)
  const { ratio, created, sent } = await compare(30, SPARSE, (index) => ({
    model: MODEL,
    contents: [document, turn('model', 'Read.'), turn('user', `Question ${index}?`)],
    config: { systemInstruction: 'Be brief.', temperature: 1 },
  }))
  expect(ratio).toBeLessThan(0.45)
  expect(created).toMatchObject([{ config: { systemInstruction: 'Be brief.', contents: [document] } }])
  expect(sent.at(-1)).toEqual({
    model: MODEL,
    contents: [turn('model', 'Read.'), turn('user', 'Question 29?')],
    config: { temperature: 1, cachedContent: expect.any(String) },
  })
})

const conversation = (index) => ({
  ...ask(0),
  contents: Array.from({ length: 2 * index + 1 }, (_, at) => turn(at % 2 ? 'model' : 'user', `${at} ${words(500)}`)),
})

test.each([
  ['a conversation gets its history from the implicit cache', 20, MINUTE / 2, conversation],
  ['calls are hours apart', 10, 90 * MINUTE, ask],
  [
    'storage costs more than it saves',
    15,
    25 * MINUTE,
    (index) => ({ ...ask(index), model: 'gemini-3.1-pro-preview' }),
  ],
  ['the head changes every time', 10, SPARSE, (index) => ask(index, { systemInstruction: `${index} ${HANDBOOK}` })],
  ['the head is too short to cache', 10, SPARSE, (index) => ask(index, { systemInstruction: words(3000) })],
  ['the storage price is unknown', 10, SPARSE, (index) => ({ ...ask(index), model: 'gemini-3.5-flash' })],
  ['the model has no explicit caches', 10, SPARSE, (index) => ({ ...ask(index), model: 'gemini-4-neon' })],
])('no cache is made where %s', async (_, count, gap, requestOf) => {
  const { created, ratio } = await compare(count, gap, requestOf)
  expect(created).toEqual([])
  expect(ratio).toBeCloseTo(1, 9)
})

test('a call with a long history passes a live cache by, since the implicit one is worth more to it', async () => {
  // The pairs repeat one request, which would otherwise be answered locally.
  const { run, send, lastCache } = openWorker(await openAccount(), { memoizationEnabled: false })
  // Calls in pairs, so that the implicit cache hits half the time.
  for (let pair = 0; pair < 6; pair++) for (const gap of [SPARSE, 1000]) await run(1, gap)
  await send(conversation(1))
  expect(lastCache()).toBeDefined()
  await send(conversation(30))
  expect(lastCache()).toBeUndefined()
})

test('a cache is left to expire, and is never named after that', async () => {
  const account = await openAccount()
  const { run, lastCache, created } = openWorker(account)
  await run(8)
  expect(lastCache()).toBeDefined()
  await run(1, 180 * MINUTE)
  expect(lastCache()).toBeUndefined()
  expect(created).toHaveLength(1)
  expect(account.server.calls.filter(({ status }) => status !== 200)).toEqual([])
})

test('a cache lapses after six hours, and is not made again if the implicit cache now hits', async () => {
  const { run, lastCache, created } = openWorker(await openAccount())
  await run(45)
  expect(lastCache()).toBeDefined()
  await run(50, 2 * MINUTE)
  expect(lastCache()).toBeUndefined()
  expect(created).toHaveLength(1)
})
