import { asObject } from '../../core/util/json'
import { HOUR_MS, MINUTE_MS } from '../../core/util/time'
import { createEvidence, type Evidence, LONGEST_TTL_MS } from './economics'

/** A call must reach the vendor before the cache that it names expires. */
const EXPIRY_MARGIN_MS = 20_000
const FIRST_PAUSE_MS = 10 * MINUTE_MS
const LONGEST_PAUSE_MS = 24 * HOUR_MS

/** What this process knows of one head: its recent calls, its cache and its failures. It holds no content. */
export class HeadState {
  evidence: Evidence = createEvidence()
  /** From reported usage. Undefined until a call with this head has been answered. */
  tokens: number | undefined
  cache: Cache | undefined
  /** The name of a cache that was made here and has served no call yet. */
  untriedName: string | undefined
  /** A cache that Gemini has refused. It is remembered because the shared store may go on offering it. */
  refusedName: string | undefined
  lookedUpAt = Number.NEGATIVE_INFINITY
  busy = false
  failures = 0
  pausedUntil = 0

  constructor(readonly key: string) {}

  findLiveCache(now: number): Cache | undefined {
    return this.cache && this.cache.expiresAt - now > EXPIRY_MARGIN_MS ? this.cache : undefined
  }

  /** Takes up another worker's cache, or its extension of the one in use. */
  adopt(shared: Cache | undefined, now: number): void {
    if (!shared || shared.name === this.refusedName) return
    const own = this.findLiveCache(now)
    if (!own || (own.name === shared.name && own.expiresAt < shared.expiresAt)) this.cache = shared
  }

  forget(name: string): void {
    this.refusedName = name
    if (this.cache?.name === name) this.cache = undefined
  }

  /** Each try may cost a fee, so every failure makes the pause before the next one four times as long. */
  pause(now: number): void {
    this.pausedUntil = now + Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 4 ** this.failures++)
  }
}

/** The version of a cache's record in `memoStorage`. */
export const FORMAT = 1
const NAME = /^(projects\/[\w.:-]{1,128}\/locations\/[\w-]{1,64}\/)?cachedContents\/[\w-]{1,128}$/

/** A cache at the vendor. Times are epoch milliseconds. */
export interface Cache {
  name: string
  tokens: number
  createdAt: number
  expiresAt: number
  /** The share of repeated tokens that the implicit cache gave before this one was made. */
  implicit: number
}

const isAmount = (value: unknown): value is number => Number.isFinite(value) && (value as number) >= 0

/** Undefined for a stored record that is damaged, or in another format. */
export function parseCache(entry: unknown, now: number): Cache | undefined {
  const { format, name, tokens, createdAt, expiresAt, implicit } = asObject(entry)
  if (format !== FORMAT || typeof name !== 'string' || !NAME.test(name)) return undefined
  if (!isAmount(tokens) || !isAmount(createdAt) || !isAmount(expiresAt) || !isAmount(implicit)) return undefined
  return expiresAt <= now + 2 * LONGEST_TTL_MS ? { name, tokens, createdAt, expiresAt, implicit } : undefined
}
