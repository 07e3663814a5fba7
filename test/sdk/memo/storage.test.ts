import { expect, onTestFinished, test, vi } from 'vitest'
import { claude } from '../../tools/simulator/support'
import { clientsOf } from '../../vendors/streams/support'
import { GREEDY, jsonStore, MEMOIZE, otherGarner, setUp } from './support'

const OTHER = claude({ max_tokens: 77 })

function fullStore() {
  const store = jsonStore()
  return { ...store, delete: async (key) => store.texts.delete(key), clear: async () => store.texts.clear() }
}

/** `elsewhere` says whether a worker that has only the store gets a hit. */
async function withStore(memoStorage) {
  const kit = await setUp({ memoStorage })
  const elsewhere = async (params, options = {}) =>
    (await otherGarner({ memoStorage }).g.call(params, kit.vendor, { ...MEMOIZE, ...options })).memoized
  return { ...kit, elsewhere }
}

test('the store is given a versioned key and the lifetime in whole seconds, and memory is asked first', async () => {
  const memoStorage = { get: vi.fn(), set: vi.fn() }
  const { hitsOf, events } = await setUp({ memoStorage })
  expect(await hitsOf(2, GREEDY, { memoize: { ttlSeconds: 1.5 } })).toEqual([false, true])
  const key = `memo:v1:${events[0].fingerprint}`
  expect(memoStorage.get.mock.calls).toEqual([[key]])
  expect(memoStorage.set.mock.calls).toEqual([[key, expect.objectContaining({ format: 1 }), 2]])
})

test.each([
  ['every method', fullStore],
  ['two methods', jsonStore],
])('invalidate drops one request in one scope, from a store with %s', async (_, makeStore) => {
  const { g, send, elsewhere } = await withStore(makeStore())
  for (const [params, scope] of [
    [GREEDY, 'a'],
    [GREEDY, 'b'],
    [OTHER, 'a'],
  ])
    await send(params, { ...MEMOIZE, scope })
  expect(await g.with({ scope: 'a' }).memo.invalidate(GREEDY)).toBe(true)
  expect(await elsewhere(GREEDY, { scope: 'b' })).toBe(true)
  expect(await elsewhere(OTHER, { scope: 'a' })).toBe(true)
  expect(await elsewhere(GREEDY, { scope: 'a' })).toBe(false)
  expect(JSON.stringify(await send(GREEDY, { ...MEMOIZE, scope: 'a' }))).not.toContain('Answer 0.')
})

test('invalidate drops an answer that came through fetch', async () => {
  const memoStorage = fullStore()
  const { g, url } = await setUp({ memoStorage })
  const { anthropic } = clientsOf(url, { fetch: g.with(MEMOIZE).fetch })
  const ask = async () => (await anthropic.messages.create(GREEDY)).content[0]
  expect([await ask(), await ask()]).toMatchObject([{ text: 'Answer 0.' }, { text: 'Answer 0.' }])
  await g.memo.invalidate(GREEDY)
  expect(memoStorage.texts.size).toBe(0)
  expect(await ask()).toMatchObject({ text: 'Answer 1.' })
})

test('invalidate names a wrong argument', async () => {
  const { g } = otherGarner()
  await expect(g.memo.invalidate('Hey.')).rejects.toThrow('memo.invalidate must be a request')
  await expect(g.memo.invalidate(GREEDY, { scope: 7 })).rejects.toThrow('scope')
})

test.each([
  ['every method', fullStore, true],
  ['two methods', jsonStore, false],
])('clear serves nothing more from a store with %s, and says whether it is empty', async (_, makeStore, emptied) => {
  const { g, send, elsewhere } = await withStore(makeStore())
  await send(GREEDY, MEMOIZE)
  await elsewhere(OTHER)
  expect(await g.memo.clear()).toBe(emptied)
  expect(await elsewhere(GREEDY)).toBe(false)
  expect(await send(OTHER, MEMOIZE)).toMatchObject({ memoized: false })
})

test('an answer that the store fails to drop is still not served here', async () => {
  const { g, send } = await setUp({ memoStorage: { ...jsonStore(), delete: () => Promise.reject(new Error('Down')) } })
  await send(GREEDY, MEMOIZE)
  expect(await g.memo.invalidate(GREEDY)).toBe(false)
  expect(await send(GREEDY, MEMOIZE)).toMatchObject({ memoized: false })
})

test.each([
  ['a changed answer', (entry) => ({ ...entry, payload: entry.payload.replace('Answer 0', 'Answer 9') })],
  ['cut short', (entry) => JSON.stringify(entry).slice(0, -20)],
  ['of a newer format', (entry) => ({ ...entry, format: 2 })],
  ["another request's", (_, other) => other],
  ['a bare response', () => ({ content: [{ type: 'text', text: 'Hi.' }], stop_reason: 'end_turn' })],
  ['a number', () => 7],
])('an entry that is %s is a miss, and is replaced', async (_, damage) => {
  const memoStorage = jsonStore()
  const { send, elsewhere } = await withStore(memoStorage)
  for (const params of [GREEDY, OTHER]) await send(params, MEMOIZE)
  const [key, otherKey] = memoStorage.texts.keys()
  memoStorage.set(key, damage(memoStorage.get(key), memoStorage.get(otherKey)))
  expect([await elsewhere(GREEDY), await elsewhere(GREEDY)]).toEqual([false, true])
})

const throws = () => {
  throw new Error('Down')
}
const rejects = async () => throws()

test.each([
  ['throws', throws],
  ['rejects', rejects],
])('a store that %s is a miss and one warning, and memory still serves', async (_, fail) => {
  const { hitsOf, warnings } = await setUp({ memoStorage: { get: fail, set: fail } })
  expect(await hitsOf(2, GREEDY, MEMOIZE)).toEqual([false, true])
  expect(warnings).toEqual([expect.stringMatching(/memoStorage failed.*Down/)])
})

test.each([
  [undefined, 50],
  [200, 200],
])('with memoStorageTimeout %s, a store that hangs delays a call by %i ms', async (memoStorageTimeout, deadline) => {
  const hangs = () => new Promise(() => {})
  const { g, vendor } = await setUp({ memoStorage: { get: hangs, set: hangs }, memoStorageTimeout })
  const response = await vendor(GREEDY)
  const settled = vi.fn()
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => void vi.useRealTimers())

  void g.call(GREEDY, () => response, MEMOIZE).then(settled)
  await vi.advanceTimersByTimeAsync(deadline - 1)
  expect(settled).not.toHaveBeenCalled()
  await vi.advanceTimersByTimeAsync(1)
  expect(settled).toHaveBeenCalledWith({ response, memoized: false })
  // The write is given up too, so that closing does not wait for it.
  await vi.advanceTimersByTimeAsync(5000)
})
