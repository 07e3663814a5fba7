import { tryParseJson } from '../../../core/util/json'
import type { MemoStorage } from './memo-storage'

// The two client libraries are described by shape, so that neither has to be installed for the other's users.

interface Commands {
  get(key: string): Promise<unknown>
  del(key: string): Promise<unknown>
}

interface IoredisNode {
  scan(cursor: string, match: 'MATCH', pattern: string, count: 'COUNT', size: number): Promise<[string, string[]]>
}

interface Ioredis extends Commands, IoredisNode {
  readonly status: string
  readonly options: { keyPrefix?: unknown }
  setex(key: string, seconds: number, value: string): Promise<unknown>
  ping(): Promise<unknown>
  nodes?(role: 'master'): IoredisNode[]
}

interface NodeRedis extends Commands {
  readonly isOpen: boolean
  readonly isReady?: boolean
  readonly _keyPrefix?: unknown
  setEx(key: string, seconds: number, value: string): Promise<unknown>
  readonly masters?: readonly unknown[]
  nodeClient?(master: unknown): unknown
}

/** Its cursor is a number up to version 4, and a string since. Every version takes a string. */
interface NodeRedisNode {
  scan(cursor: string, options: { MATCH: string; COUNT: number }): Promise<{ cursor: unknown; keys: unknown[] }>
}

/** A client or cluster of `ioredis` or of `redis`. */
export type RedisMemoClient = Ioredis | NodeRedis

type Scan = (cursor: string, pattern: string) => Promise<{ cursor: unknown; keys: unknown[] }>

/** What the libraries do differently. */
interface RedisDialect {
  /** What the client puts before every key, but neither adds to a SCAN's pattern nor takes off its results. */
  keyPrefix: string
  isDown(): boolean
  setWithExpiry(key: string, seconds: number, value: string): Promise<unknown>
  /** One for each server that holds keys. */
  listScans(): Promise<Scan[]>
}

const SCAN_SIZE = 500
const STARTING = ['wait', 'connecting', 'connect']

function ioredisDialect(client: Ioredis): RedisDialect {
  // ioredis queues commands until it first connects, and a lazy client needs one to connect, so starting is not down.
  let starting = true
  const toScan =
    (node: IoredisNode): Scan =>
    async (from, pattern) => {
      const [cursor, keys] = await node.scan(from, 'MATCH', pattern, 'COUNT', SCAN_SIZE)
      return { cursor, keys }
    }
  return {
    keyPrefix: String(client.options.keyPrefix ?? ''),
    isDown() {
      starting &&= STARTING.includes(client.status)
      return !starting && client.status !== 'ready'
    },
    setWithExpiry: (key, seconds, value) => client.setex(key, seconds, value),
    async listScans() {
      // A cluster knows its servers only once it has answered a command.
      if (client.nodes) await client.ping()
      return (client.nodes?.('master') ?? [client]).map(toScan)
    },
  }
}

function nodeRedisDialect(client: NodeRedis): RedisDialect {
  const toScan =
    (node: unknown): Scan =>
    (cursor, pattern) =>
      (node as NodeRedisNode).scan(cursor, { MATCH: pattern, COUNT: SCAN_SIZE })
  return {
    keyPrefix: String(client._keyPrefix ?? ''),
    isDown: () => !(client.isReady ?? client.isOpen),
    setWithExpiry: (key, seconds, value) => client.setEx(key, seconds, value),
    async listScans() {
      const nodes = client.masters?.map((master) => client.nodeClient?.(master)) ?? [client]
      return (await Promise.all(nodes)).map(toScan)
    },
  }
}

function detectDialect(client: RedisMemoClient): RedisDialect {
  const { setex, setEx } = Object(client)
  if (typeof setEx === 'function') return nodeRedisDialect(client as NodeRedis)
  if (typeof setex === 'function') return ioredisDialect(client as Ioredis)
  const hint = client instanceof Promise ? ', not a promise of one' : ''
  throw new TypeError(`redisMemoStorage: client must be an ioredis or redis client${hint}`)
}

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
