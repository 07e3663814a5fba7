import { expect, test } from 'vitest'
import { deepFreeze } from '../client/support'
import { ask, HANDBOOK, MINUTE, mapStorage, openAccount, openWorker, SPARSE } from './support'

test('the cache holds the tools and their settings, and frozen params stay as they are', async () => {
  const { run, created, sent } = openWorker(await openAccount())
  const head = {
    tools: [{ functionDeclarations: [{ name: 'track', description: 'Finds a parcel.' }] }],
    toolConfig: { functionCallingConfig: { mode: 'AUTO' } },
  }
  await run(8, SPARSE, (index) => deepFreeze(ask(index, { ...head, topK: 3 })))
  expect(created).toMatchObject([{ config: { ...head, systemInstruction: HANDBOOK } }])
  expect(sent.at(-1).config).toEqual({ topK: 3, cachedContent: expect.any(String) })
})

test('what is uploaded is what the call held, though the caller edits it straight after', async () => {
  const { g, run, created, clock, vendor } = openWorker(await openAccount())
  const withParts = (index) => ask(index, { systemInstruction: { parts: [{ text: HANDBOOK }] } })
  await run(5, SPARSE, withParts)
  expect(created).toEqual([])
  clock.now += SPARSE
  const params = withParts(5)
  await g.call(params, (p) => {
    const answer = vendor(structuredClone(p))
    params.config.systemInstruction.parts[0].text = 'Something else.'
    return answer
  })
  await g.flush()
  expect(created).toMatchObject([{ config: { systemInstruction: { parts: [{ text: HANDBOOK }] } } }])
})

test('a stream names the cache too', async () => {
  const account = await openAccount()
  const { g, run, events } = openWorker(account)
  await run(7)
  account.clock.now += SPARSE
  const { response } = await g.call(ask(7), (p) => account.ai.models.generateContentStream(p))
  for await (const _ of response);
  await g.flush()
  expect(events).toHaveLength(8)
  expect(events.at(-1).usage.cache_read_tokens).toBeGreaterThan(9000)
})

const callable = { tool: async () => ({ functionDeclarations: [{ name: 'track' }] }), callTool: async () => [] }

test.each([
  ['a callable tool', { tools: [callable] }, undefined],
  ['HTTP options of its own', { httpOptions: { headers: { 'x-goog-user-project': 'other' } } }, undefined],
  ['sensitive content', {}, { privacy: 'sensitive' }],
])('a call with %s is never cached', async (_, config, options) => {
  const { run, created, lastCache } = openWorker(await openAccount())
  await run(8, SPARSE, (index) => ask(index, config), options)
  expect(created).toEqual([])
  expect(lastCache()).toBeUndefined()
})

test("the caller's own cache is left alone, and so is the error that it causes", async () => {
  const { run, send, sent } = openWorker(await openAccount())
  await run(8)
  const params = ask(8, { cachedContent: 'cachedContents/theirs' })
  await expect(send(params)).rejects.toThrow(/cache/i)
  expect(sent.slice(8)).toEqual([params])
})

test("one scope does not use another's cache", async () => {
  const { run, send, lastCache } = openWorker(await openAccount())
  await run(8, SPARSE, ask, { scope: 'a' })
  expect(lastCache()).toBeDefined()
  await send(ask(8), { scope: 'b' })
  expect(lastCache()).toBeUndefined()
})

test('a cache that is gone costs one resend, and is replaced', async () => {
  const account = await openAccount()
  const { run, send, sent, lastCache, warnings } = openWorker(account, { memoStorage: mapStorage() })
  await run(8)
  const name = lastCache()
  await account.ai.caches.delete({ name })
  expect((await send(ask(8))).text).toBeTruthy()
  expect(sent.slice(8).map(({ config }) => config.cachedContent)).toEqual([name, undefined])
  await run(2)
  expect(lastCache()).toMatch(/cachedContents/)
  expect(lastCache()).not.toBe(name)
  expect(warnings).toEqual([])
})

test('an error that has nothing to do with the cache passes through, and the cache is kept', async () => {
  const { g, run, lastCache } = openWorker(await openAccount())
  await run(8)
  const name = lastCache()
  const error = Object.assign(new Error('API key not valid'), { status: 400 })
  let tries = 0
  await expect(
    g.call(ask(8), () => {
      tries++
      throw error
    }),
  ).rejects.toBe(error)
  await run(1)
  expect([tries, lastCache()]).toEqual([1, name])
})

test('caches from the wrong account break no call, and are tried ever more rarely', async () => {
  const account = await openAccount()
  const other = await openAccount({}, account.clock)
  let made = 0
  const create = (params) => ++made && other.ai.caches.create(params)
  const { run, warnings } = openWorker(account, { geminiCaches: { create, update: async () => {} } })
  await run(30)
  expect(made).toBe(3)
  expect(warnings).toEqual([expect.stringContaining('same client')])
})

test('no call waits for a creation, and a failed one is logged without its message', async () => {
  const account = await openAccount()
  const pending = []
  const create = () => new Promise((_, reject) => pending.push(reject))
  const { g, run, vendor, warnings, events } = openWorker(account, { geminiCaches: { create, update: create } })
  await run(5)
  for (let index = 0; index < 5; index++) {
    account.clock.now += SPARSE
    await g.call(ask(index), vendor)
  }
  expect(pending).toHaveLength(1)
  pending[0](Object.assign(new Error('Bad value: a secret'), { status: 400 }))
  await g.flush()
  expect(warnings).toEqual([expect.stringContaining('status 400')])
  expect(warnings[0]).not.toContain('secret')
  expect(events.filter((event) => event.cache_fees_usd)).toEqual([])
})

test('workers share one cache, and pay for each hour of it once', async () => {
  const account = await openAccount()
  const memoStorage = mapStorage()
  // The rounds below repeat one request, which would be answered locally while the cache ran out.
  const options = { memoStorage, memoizationEnabled: false }
  const [first, second] = [openWorker(account, options), openWorker(account, options)]
  await first.run(8)
  await second.run(2, MINUTE)
  expect(second.lastCache()).toBe(first.lastCache())
  for (let round = 0; round < 8; round++) for (const worker of [first, second]) await worker.run(1)
  await Promise.all([first.run(1, 0), second.run(1, 0)])
  expect([first.created.length, second.created.length]).toEqual([1, 0])

  const reported = [...first.events, ...second.events].reduce((sum, event) => sum + (event.cache_fees_usd ?? 0), 0)
  const calls = account.server.calls.reduce((sum, call) => sum + (call.bill?.cost?.input ?? 0), 0)
  expect(reported).toBeCloseTo(account.bill() - calls, 6)
  const amount = expect.any(Number)
  expect([...memoStorage.entries]).toEqual([
    [
      expect.stringMatching(/^gemini-cache:v1:[0-9a-f]{64}$/),
      { format: 1, name: first.lastCache(), tokens: amount, createdAt: amount, expiresAt: amount, implicit: amount },
    ],
  ])
})

test("a name from another account's worker is refused once, and not taken up again", async () => {
  const memoStorage = mapStorage()
  const theirs = await openAccount()
  await openWorker(theirs, { memoStorage }).run(8)
  const { run, sent } = openWorker(await openAccount({}, theirs.clock), { memoStorage })
  await run(6, MINUTE)
  expect(sent.map(({ config }) => 'cachedContent' in config)).toEqual([false, true, ...Array(5).fill(false)])
})

const fail = () => {
  throw new Error('down')
}
const lasting = { format: 1, name: 'cachedContents/x', tokens: 9000, createdAt: 0, expiresAt: 1e15, implicit: 0 }

test.each([
  ['throws', { get: fail, set: fail }],
  ['holds nonsense', { get: () => 'nonsense', set() {} }],
  ['offers a cache that never expires', { get: () => lasting, set() {} }],
  ['never answers', { get: () => null, set: () => new Promise(() => {}) }],
])('a store that %s is a miss', async (_, memoStorage) => {
  const { run, created, sent, lastCache } = openWorker(await openAccount(), { memoStorage })
  await run(7)
  expect([created.length, sent.length]).toEqual([1, 7])
  expect(lastCache()).toBeDefined()
})
