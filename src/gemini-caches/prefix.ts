import type { Cache } from './directory'
import { type Evidence, noEvidence } from './economics'

/** A call must reach the vendor before the cache that it names expires. */
const EXPIRY_MARGIN_MS = 20_000
const FIRST_PAUSE_MS = 10 * 60_000
const LONGEST_PAUSE_MS = 24 * 60 * 60_000

/** What this process knows of one head. It holds no content. */
export class Prefix {
  evidence: Evidence = noEvidence()
  /** From reported usage. Undefined until a call with this head has been answered. */
  tokens: number | undefined
  cache: Cache | undefined
  /** The name of a cache that was made here and has served no call yet. */
  unproven: string | undefined
  /** The store may go on offering this name. */
  refusedName: string | undefined
  lookedUpAt = Number.NEGATIVE_INFINITY
  busy = false
  failures = 0
  pausedUntil = 0

  constructor(readonly key: string) {}

  live(now: number): Cache | undefined {
    return this.cache && this.cache.expiresAt - now > EXPIRY_MARGIN_MS ? this.cache : undefined
  }

  /** Takes up another worker's cache, or its extension of the one in use. */
  adopt(shared: Cache | undefined, now: number): void {
    if (!shared || shared.name === this.refusedName) return
    const own = this.live(now)
    if (!own || (own.name === shared.name && own.expiresAt < shared.expiresAt)) this.cache = shared
  }

  forget(name: string): void {
    this.refusedName = name
    if (this.cache?.name === name) this.cache = undefined
  }

  /** Each try may cost a fee, so tries grow rare. */
  pause(now: number): void {
    this.pausedUntil = now + Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 4 ** this.failures++)
  }
}
