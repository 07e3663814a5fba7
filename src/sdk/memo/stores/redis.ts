import { tryParseJson } from '../../../core/util/json'
import type { MemoStorage } from './memo-storage'
import { detectDialect, type RedisMemoClient } from './redis-clients'

/** The options of `redisMemoStorage`. */
export interface RedisMemoStorageOptions {
  /** Goes before every key, to keep applications on one Redis apart. Default: none. */
  prefix?: string
}

/** Comes after the user's prefix, so that `clear` cannot reach the application's own keys under that prefix. */
const NAMESPACE = 'garner-answers:'
/** A Redis that hangs still looks connected, and its client would hold every command in memory. */
const MAX_UNANSWERED = 1000

const escapeGlob = (text: string) => text.replace(/[\\*?[\]]/g, '\\$&')

/**
 * Keeps memoized answers in Redis, where every worker finds them. The client stays yours to connect and close.
 *
 * @example
 * const g = new Garner({ memoStorage: redisMemoStorage(new Redis()) })
 */
export function redisMemoStorage(
  client: RedisMemoClient,
  options: RedisMemoStorageOptions = {},
): Required<MemoStorage> {
  const dialect = detectDialect(client)
  if (typeof options !== 'object' || options === null)
    throw new TypeError('redisMemoStorage: options must be an object, such as { prefix }')
  const { prefix = '' } = options
  if (typeof prefix !== 'string') throw new TypeError('redisMemoStorage: prefix must be a string')
  const keyStart = prefix + NAMESPACE
  let unanswered = 0

  async function send<T>(command: () => Promise<T>): Promise<T> {
    if (dialect.isDown()) throw new Error('the Redis client is not connected')
    if (unanswered >= MAX_UNANSWERED) throw new Error(`Redis has left ${MAX_UNANSWERED} commands unanswered`)
    unanswered++
    try {
      return await command()
    } finally {
      unanswered--
    }
  }

  async function clear(): Promise<void> {
    const pattern = `${escapeGlob(dialect.keyPrefix + keyStart)}*`
    // One key to a command, since a cluster refuses keys of different slots together.
    const remove = (key: unknown) => client.del(String(key).slice(dialect.keyPrefix.length))
    for (const scan of await send(dialect.listScans)) {
      let cursor = '0'
      do {
        const page = await send(() => scan(cursor, pattern))
        await send(() => Promise.all(page.keys.map(remove)))
        cursor = String(page.cursor)
      } while (cursor !== '0')
    }
  }

  return {
    get: async (key) => tryParseJson(String(await send(() => client.get(keyStart + key)))) ?? undefined,
    async set(key, response, ttlSeconds) {
      await send(() => dialect.setWithExpiry(keyStart + key, Math.ceil(ttlSeconds), JSON.stringify(response)))
    },
    async delete(key) {
      await send(() => client.del(keyStart + key))
    },
    clear,
  }
}
