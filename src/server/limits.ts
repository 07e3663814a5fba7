import { LRUCache } from 'lru-cache'
import { BadRequestError, GarnerError, RateLimitError } from '../core/protocol/errors'
import { MIB } from '../core/util/numbers'
import { MINUTE_MS } from '../core/util/time'
import { MAX_TIMER_MS } from '../core/util/waiting'
import { DEFAULT_DEADLINES } from '../service/database/deadlines'
import { LEASE_MS } from '../service/run-state'

/** Bounds on what clients may send, on what the server keeps and on its waits. Each is a whole number above 0. */
export interface ServerLimits {
  /** The largest request body. Default: 8 MiB. */
  bodyBytes: number
  /** The most events in one batch. Default: 1,000. */
  batchEvents: number
  /** How deep a body's arrays and objects may nest. Default: 32. */
  nesting: number
  /** The most arrays, objects and fields in a body, together. Default: 750,000. */
  bodyNodes: number
  /** The most requests in a minute for each key, on each replica. Default: 60,000. */
  requestsPerMinute: number
  /** How many unknown keys a replica looks up in a minute. Further ones get 429. Default: 120. */
  unknownKeysPerMinute: number
  /** The bytes of one account's request bodies that a replica holds at once. Default: 64 MiB. */
  pendingBytes: number
  /** How many of an account's newest event ids are recognised when they come again. Default: 10 million. */
  eventIds: number
  /** The longest wait for a write's turn, and on PostgreSQL for a connection or a statement. Default: 10 seconds. */
  databaseMs: number
  /** How long a replica may stay silent inside a PostgreSQL transaction. Keep it under `databaseMs`. Default: 3 seconds. */
  stalledMs: number
  /** How long `/healthz` and `/metrics` wait for the database. Default: 2 seconds. */
  healthMs: number
  /** The longest wait for a whole answer, once the key is known. Default: 2 minutes. */
  answerMs: number
  /** How long `close` waits for requests in progress. Default: 8 seconds. */
  drainMs: number
}

const KEYS_TRACKED = 10_000

const DEFAULT_LIMITS: ServerLimits = {
  bodyBytes: 8 * MIB,
  batchEvents: 1000,
  nesting: 32,
  // Real events have over 12 bytes for each of these, so a real batch reaches `bodyBytes` first.
  bodyNodes: 750_000,
  requestsPerMinute: 60_000,
  unknownKeysPerMinute: 120,
  pendingBytes: 64 * MIB,
  eventIds: 10_000_000,
  ...DEFAULT_DEADLINES,
  healthMs: 2000,
  // The slowest answer waits for an optimizer run, which has this long.
  answerMs: LEASE_MS,
  // With the rest of the shutdown, this stays under the 10 seconds that container runtimes allow.
  drainMs: 8000,
}

export function resolveLimits(given: Partial<ServerLimits> = {}): ServerLimits {
  const entries = Object.entries(given).filter(([, value]) => value !== undefined)
  for (const [name, value] of entries) {
    if (!Object.hasOwn(DEFAULT_LIMITS, name)) throw new BadRequestError(`limits.${name} is not a limit`)
    if (!Number.isSafeInteger(value) || value < 1) {
      throw new BadRequestError(`limits.${name} must be a whole number above 0`)
    }
    if (name.endsWith('Ms') && value > MAX_TIMER_MS) {
      throw new BadRequestError(`limits.${name} must be at most ${MAX_TIMER_MS}`)
    }
  }
  return { ...DEFAULT_LIMITS, ...Object.fromEntries(entries) }
}

export const tooLarge = (message: string) => new GarnerError(message, { code: 'PAYLOAD_TOO_LARGE', status: 413 })

export class RetryLaterError extends RateLimitError {
  constructor(
    message: string,
    readonly seconds: number,
  ) {
    super(message)
  }
}

/** A token bucket for each id, which holds a minute's requests. */
export function createBuckets(perMinute: number, now: () => number) {
  const buckets = new LRUCache<string, { tokens: number; at: number }>({ max: KEYS_TRACKED })
  function refill(id: string) {
    const at = now()
    const last = buckets.get(id) ?? { tokens: perMinute, at }
    const tokens = Math.min(perMinute, last.tokens + (Math.max(0, at - last.at) * perMinute) / MINUTE_MS)
    const bucket = { tokens, at }
    buckets.set(id, bucket)
    return bucket
  }
  const toWait = ({ tokens }: { tokens: number }) => (tokens >= 1 ? 0 : Math.ceil(((1 - tokens) * 60) / perMinute))
  return {
    secondsToWait: (id: string) => toWait(refill(id)),
    /** Takes a token and returns 0, or returns the seconds until there is one. */
    take(id: string): number {
      const bucket = refill(id)
      const seconds = toWait(bucket)
      if (seconds === 0) bucket.tokens--
      return seconds
    },
  }
}

/** Counts the body bytes that each account has in memory, so that a slow database cannot fill it. */
export function createByteBudget(limit: number) {
  const pending = new Map<string, number>()
  return (accountId: string) => {
    let held = 0
    return {
      hold(bytes: number) {
        const total = (pending.get(accountId) ?? 0) + bytes
        held += bytes
        pending.set(accountId, total)
        // A request on its own always fits.
        if (total > limit && total > held) throw new RetryLaterError('The server is busy with earlier batches', 1)
      },
      release: () => void pending.set(accountId, (pending.get(accountId) ?? 0) - held),
    }
  }
}
