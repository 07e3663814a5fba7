import { setImmediate } from 'node:timers/promises'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { findRedis } from '../../../support/services'
import { startVendorSimulator } from '../../../support/vendor'
import { setUp, toClaude } from '../../client/support'
import { useSandbox } from '../../sync/sandbox'
import { LIBRARIES } from './clients'
import { nextEvent, openRedisStore, redisArea, redisProxy, useWorker } from './support'

const redisUrl = await findRedis()
const box = useSandbox()
const runWorker = useWorker()

async function startVendor() {
  const vendor = await startVendorSimulator()
  onTestFinished(() => vendor.close())
  return vendor
}

const asHits = (results) => results.map(({ response }) => ({ response, memoized: true }))

test('processes that fill one new SQLite file at once leave every answer to a later one', async () => {
  const vendor = await startVendor()
  const shares = ['a', 'b'].map((worker) => Array.from({ length: 20 }, (_, index) => `Question ${worker}${index}`))
  const job = { vendorUrl: vendor.url, file: box.path }
  const first = await Promise.all(shares.map((questions) => runWorker({ ...job, questions })))
  expect(first.flatMap(({ warnings }) => warnings)).toEqual([])

  const rerun = await runWorker({ ...job, questions: shares.flat() })
  expect(rerun).toEqual({ results: asHits(first.flatMap(({ results }) => results)), warnings: [] })
  expect(vendor.calls).toHaveLength(40)
})

test.skipIf(!redisUrl)('two processes share hits through Redis, each with a different client', async () => {
  const vendor = await startVendor()
  const { prefix } = await redisArea(redisUrl)
  const job = { vendorUrl: vendor.url, redisUrl, prefix }
  const first = await runWorker({ ...job, library: 'ioredis', questions: ['One?', 'Two?'] })
  const second = await runWorker({ ...job, library: 'redis', questions: ['One?', 'Two?', 'Three?'] })
  expect(second).toMatchObject({ results: [...asHits(first.results), { memoized: false }], warnings: [] })
  expect(vendor.calls).toHaveLength(3)
})

describe.skipIf(!redisUrl).each(LIBRARIES)('with %s', (library) => {
  async function behindProxy(options = {}) {
    const { prefix, keys } = await redisArea(redisUrl)
    const proxy = await redisProxy(redisUrl)
    const { client, store } = await openRedisStore(library, proxy.url, prefix)
    return { ...(await setUp({ memoStorage: store, ...options })), keys, proxy, client }
  }

  test('invalidate and clear reach Redis', async () => {
    const { g, send, keys } = await behindProxy()
    for (const max_tokens of [50, 60]) await send(toClaude({ max_tokens }), { memoize: true })
    await g.flush()
    expect(await keys()).toHaveLength(2)
    await g.memo.invalidate(toClaude({ max_tokens: 50 }))
    expect(await keys()).toHaveLength(1)
    await g.memo.clear()
    expect(await keys()).toEqual([])
  })

  test('a call does not wait for a Redis that has stopped', async () => {
    // The test would time out before this deadline passed.
    const { send, proxy, client } = await behindProxy({ memoStorageTimeout: 60_000 })
    proxy.stop()
    await nextEvent(client, 'reconnecting')
    expect(await send(toClaude(), { memoize: true })).toMatchObject({ response: { type: 'message' }, memoized: false })
    expect(await send(toClaude(), { memoize: true })).toMatchObject({ memoized: true })
  })

  test('a call waits 50 ms for a Redis that hangs, and no longer', async () => {
    const { g, vendor, proxy } = await behindProxy()
    const response = await vendor(toClaude())
    const callback = vi.fn(async () => response)
    proxy.hang()
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
    onTestFinished(() => void vi.useRealTimers())

    const result = g.call(toClaude(), callback, { memoize: true })
    await setImmediate()
    await vi.advanceTimersByTimeAsync(49)
    expect(callback).not.toHaveBeenCalled()
    await vi.advanceTimersByTimeAsync(1)
    expect(await result).toEqual({ response, memoized: false })
    // Closing Garner waits for the write that Redis has not answered, so Redis comes back first.
    proxy.resume()
  })
})
