import { createEvidence, type Evidence } from './economics'
import type { Cache } from './shared-caches'

/** A call must reach the vendor before the cache that it names expires. */
const EXPIRY_MARGIN_MS = 20_000
const FIRST_PAUSE_MS = 10 * 60_000
const LONGEST_PAUSE_MS = 24 * 60 * 60_000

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
