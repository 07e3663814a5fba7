import { expect, test } from 'vitest'
import { claude, times } from '../../tools/simulator/support'
import { clientsOf, JSON_TYPE } from '../../vendors/streams/support'
import { GREEDY, gated, jsonStore, MEMOIZE, numbered, setUp } from './support'

const listTexts = (results) => results.map(({ response }) => response.content[0].text)

test.each([
  ['no store', undefined],
  ['an asynchronous store', { ...jsonStore(), get: async () => undefined }],
])('fifty identical calls at once make one vendor call, with %s', async (_, memoStorage) => {
  const { send, calls } = await setUp({ memoStorage })
  const results = await Promise.all(times(50, () => send(GREEDY, MEMOIZE)))
  expect(calls).toHaveLength(1)
  expect(listTexts(results)).toEqual(times(50, () => 'Answer 0.'))
  expect(results.map(({ memoized }) => memoized)).toEqual(times(50, (index) => index > 0))
  expect(new Set(results.map(({ response }) => response.content)).size).toBe(50)
})

test('fifty identical calls at once through fetch make one vendor call', async () => {
  const { g, url, calls } = await setUp()
  const { anthropic } = clientsOf(url, { fetch: g.with(MEMOIZE).fetch })
  const responses = await Promise.all(times(50, () => anthropic.messages.create(GREEDY)))
  expect(responses.map(({ content }) => content[0].text)).toEqual(times(50, () => 'Answer 0.'))
  expect(calls).toHaveLength(1)
})

test('calls at once share nothing unless they are memoized, and in one scope', async () => {
  const { send } = await setUp()
  const sampled = times(30, () => send(claude({ temperature: 1 })))
  const scoped = ['a', 'b'].map((scope) => send(GREEDY, { ...MEMOIZE, scope }))
  expect(new Set(listTexts(await Promise.all([...sampled, ...scoped]))).size).toBe(32)
})

test('when the first call fails, only it gets the error, and the others make their own', async () => {
  const { g, send, calls } = await setUp()
  const error = new Error('Down')
  const { open, callback } = gated(() => Promise.reject(error))
  const first = g.call(GREEDY, callback, MEMOIZE)
  const others = Promise.all(times(3, () => send(GREEDY, MEMOIZE)))
  open()
  await expect(first).rejects.toBe(error)
  expect((await others).map(({ memoized }) => memoized)).toEqual([false, false, false])
  expect(calls).toHaveLength(3)
  expect(await send(GREEDY, MEMOIZE)).toMatchObject({ memoized: true })
})

test('a truncated answer is not shared', async () => {
  const reply = (request, call) => ({
    ...numbered(request, call),
    ...(call.index === 0 && { stopReason: 'max_tokens' }),
  })
  const { send } = await setUp({}, reply)
  expect(listTexts(await Promise.all(times(2, () => send(GREEDY, MEMOIZE))))).toEqual(['Answer 0.', 'Answer 1.'])
})

test('a call from inside the callback of an identical one does not wait for it', async () => {
  const { g, send } = await setUp()
  const result = await g.call(GREEDY, async (params) => (await send(params, MEMOIZE)).response, MEMOIZE)
  expect(listTexts([result])).toEqual(['Answer 0.'])
})

test('a fetch that waits for another can be aborted alone', async () => {
  const { g, url, calls } = await setUp()
  const { open, callback } = gated((args) => fetch(args[0], args[1]))
  const through = g.with(MEMOIZE).wrapFetch((...args) => (args[1].signal ? fetch(...args) : callback(args)))
  const ask = (signal) =>
    through(`${url}/v1/messages`, { method: 'POST', headers: JSON_TYPE, body: JSON.stringify(GREEDY), signal })
  const first = ask(undefined)
  await expect(ask(AbortSignal.timeout(20))).rejects.toMatchObject({ name: 'TimeoutError' })
  open()
  expect((await first).status).toBe(200)
  expect(calls).toHaveLength(1)
})

test.each(['invalidate', 'clear'])('an answer that was asked for before %s is not kept or shared', async (method) => {
  const memoStorage = jsonStore()
  const { g, vendor, send } = await setUp({ memoStorage })
  const { open, callback } = gated(vendor)
  const early = g.call(GREEDY, callback, MEMOIZE)
  await g.memo[method](GREEDY)
  const late = await send(GREEDY, MEMOIZE)
  open()
  expect(listTexts([late, await early, await send(GREEDY, MEMOIZE)])).toEqual(['Answer 0.', 'Answer 1.', 'Answer 0.'])
  expect([...memoStorage.texts.values()].join()).not.toContain('Answer 1.')
})
