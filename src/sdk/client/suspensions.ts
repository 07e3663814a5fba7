import { LRUCache } from 'lru-cache'

/** One refused request an hour costs little, and a passing fault does not end the savings for good. */
const SUSPENSION_MS = 60 * 60_000
const MAX_MODELS = 1000

/** Fields that a vendor has refused lately. They are tried again later, since endpoints gain support. */
export class Suspensions {
  private readonly since = new LRUCache<string, number>({ maxSize: MAX_MODELS, sizeCalculation: () => 1 })

  add(model: string, kind: Suspended, now: number): void {
    this.since.set(`${kind} ${model}`, now)
  }

  has(model: string, kind: Suspended, now: number): boolean {
    if (this.since.size === 0) return false
    const since = this.since.get(`${kind} ${model}`)
    return since !== undefined && Math.abs(now - since) < SUSPENSION_MS
  }
}

/**
 * - `key`: the routing key.
 * - `markers`: Garner's markers and OpenAI's cache mode, which are of no use without one another.
 * - `mixed`: the same, only in requests that have markers of the caller's, which may have been the ones at fault.
 * - `replace`: dropping the caller's markers.
 */
export type Suspended = 'key' | 'markers' | 'mixed' | 'replace'
