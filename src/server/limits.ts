import { LRUCache } from 'lru-cache'
import { BadRequestError, GarnerError, RateLimitError } from '../protocol/errors'
import { MINUTE_MS } from '../util/time'

/** Bounds on what clients may send and on what the server keeps. Each is a whole number above 0. */
export interface ServerLimits {
  /** The largest request body. Default: 8 MiB. */
  bodyBytes: number
  /** The most events in one batch. Default: 1,000. */
  batchEvents: number
  /** How deep a body's arrays and objects may nest. Default: 32. */
  nesting: number
  /** The most requests in a minute for each key, on each replica. Default: 60,000. */
  requestsPerMinute: number
  /** The bytes of one account's request bodies that a replica holds at once. Default: 64 MiB. */
  pendingBytes: number
  /** How many of an account's newest event ids are recognised when they come again. Default: 10 million. */
  eventIds: number
}

const MIB = 2 ** 20
const KEYS_TRACKED = 10_000

const DEFAULT_LIMITS: ServerLimits = {
  bodyBytes: 8 * MIB,
  batchEvents: 1000,
  nesting: 32,
  requestsPerMinute: 60_000,
  pendingBytes: 64 * MIB,
  eventIds: 10_000_000,
}

export function resolveLimits(given: Partial<ServerLimits> = {}): ServerLimits {
  const entries = Object.entries(given).filter(([, value]) => value !== undefined)
  for (const [name, value] of entries) {
    if (!Object.hasOwn(DEFAULT_LIMITS, name)) throw new BadRequestError(`limits.${name} is not a limit`)
    if (!Number.isSafeInteger(value) || value < 1) {
      throw new BadRequestError(`limits.${name} must be a whole number above 0`)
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

/** A token bucket for each key, which holds a minute's requests. The function throws once it is empty. */
export function createRateLimiter(perMinute: number, now: () => number): (keyId: string) => void {
  const buckets = new LRUCache<string, { tokens: number; at: number }>({ max: KEYS_TRACKED })
  return (keyId) => {
    const at = now()
    const last = buckets.get(keyId) ?? { tokens: perMinute, at }
    const tokens = Math.min(perMinute, last.tokens + (Math.max(0, at - last.at) * perMinute) / MINUTE_MS)
    buckets.set(keyId, { tokens: tokens < 1 ? tokens : tokens - 1, at })
    if (tokens >= 1) return
    const seconds = Math.ceil(((1 - tokens) * 60) / perMinute)
    throw new RetryLaterError(`This key is over its limit of ${perMinute} requests a minute`, seconds)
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
