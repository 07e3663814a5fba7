import { redisMemoStorage } from 'garner-llm/redis'
import { Redis } from 'ioredis'
import { describe, expect, onTestFinished, test } from 'vitest'
import { findRedis } from '../../../support/services'
import { LIBRARIES } from './clients'
import { ENTRY, nextEvent, openRedisStore, redisArea, redisProxy } from './support'

const url = await findRedis()

test('a wrong argument is named', () => {
  const client = new Redis({ lazyConnect: true })
  expect(() => redisMemoStorage('redis://127.0.0.1')).toThrow('client must be an ioredis or redis client')
  expect(() => redisMemoStorage(Promise.resolve(client))).toThrow('not a promise')
  expect(() => redisMemoStorage(client, 'shop:')).toThrow('options must be an object')
  expect(() => redisMemoStorage(client, { prefix: 1 })).toThrow('prefix must be a string')
})

describe.skipIf(!url).each(LIBRARIES)('with %s', (library) => {
  async function setUp(through = url) {
    const area = await redisArea(url)
    return { ...area, ...(await openRedisStore(library, through, area.prefix)) }
  }

  test('an entry comes back as it went in, with a lifetime, until it is deleted', async () => {
    const { store, admin, prefix } = await setUp()
    expect(await store.get('a')).toBeUndefined()
    await store.set('a', ENTRY, 599.5)
    expect(JSON.stringify(await store.get('a'))).toBe(JSON.stringify(ENTRY))
    expect(await admin.ttl(`${prefix}garner-answers:a`)).toSatisfy((seconds) => seconds > 500 && seconds <= 600)
    await store.delete('a')
    expect(await store.get('a')).toBeUndefined()
  })

  test('a corrupt value is a miss, and can be replaced', async () => {
    const { store, admin, prefix } = await setUp()
    await admin.set(`${prefix}garner-answers:a`, '{"version":1,"te')
    expect(await store.get('a')).toBeUndefined()
    await store.set('a', ENTRY, 60)
    expect(await store.get('a')).toEqual(ENTRY)
  })

  test('clear removes every page of answers, and no other key under the prefix', async () => {
    const { store, admin, prefix, keys } = await setUp()
    await admin.set(`${prefix}basket`, 'kept')
    await admin.mset(Array.from({ length: 1500 }, (_, index) => [`${prefix}garner-answers:${index}`, '1']).flat())
    await store.clear()
    expect(await keys()).toEqual([`${prefix}basket`])
  })

  test.each(['*', '?', '[ab]', '\\a'])('clear reads %s in a prefix as text', async (glob) => {
    const { prefix, client, keys } = await setUp()
    const store = redisMemoStorage(client, { prefix: prefix + glob })
    await store.set('key', ENTRY, 60)
    await redisMemoStorage(client, { prefix: `${prefix}a` }).set('key', ENTRY, 60)
    await store.clear()
    expect(await keys()).toEqual([`${prefix}agarner-answers:key`])
  })

  test("the client's own keyPrefix is honoured, by clear too", async () => {
    const { prefix, keys } = await redisArea(url)
    const { store } = await openRedisStore(library, url, 'shop:', { keyPrefix: `${prefix}[é]` })
    await store.set('a', ENTRY, 60)
    expect(await keys()).toEqual([`${prefix}[é]shop:garner-answers:a`])
    await store.clear()
    expect(await keys()).toEqual([])
  })

  test('nothing is queued while Redis is down, and the store works again when it is back', async () => {
    const proxy = await redisProxy(url)
    const { store, client, keys, prefix } = await setUp(proxy.url)
    await store.set('before', ENTRY, 60)
    proxy.stop()
    await nextEvent(client, 'reconnecting')
    for (const attempt of [
      () => store.get('a'),
      () => store.set('a', 1, 60),
      () => store.delete('before'),
      store.clear,
    ])
      await expect(attempt()).rejects.toThrow('not connected')

    proxy.restart()
    await nextEvent(client, 'ready')
    expect(await store.get('before')).toEqual(ENTRY)
    expect(await keys()).toEqual([`${prefix}garner-answers:before`])
  })

  test('commands do not pile up without end on a Redis that hangs', async () => {
    const proxy = await redisProxy(url)
    const { store } = await setUp(proxy.url)
    proxy.hang()
    for (let index = 0; index < 1000; index++) store.get('a').catch(() => undefined)
    await expect(store.get('a')).rejects.toThrow('1000 commands unanswered')
  })
})

test.skipIf(!url).each([true, false])('ioredis is usable before it has connected (lazy: %s)', async (lazyConnect) => {
  const { prefix } = await redisArea(url)
  const client = new Redis(url, { lazyConnect })
  onTestFinished(() => client.disconnect())
  const store = redisMemoStorage(client, { prefix })
  await store.set('a', ENTRY, 60)
  expect(await store.get('a')).toEqual(ENTRY)
})
