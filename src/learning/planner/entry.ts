import type { Ttl } from '../../vendors/prompt/types'
import { applyUse } from '../cache/state'
import type { CacheSteps, PrefixRecord } from './memory'
import { chooseStake, type PingTarget, type Stake } from './pings'

/** A live view of what the vendor should have cached of one ping target. It keeps none of the prompt's text. */
export class CacheEntry {
  private readonly records: PrefixRecord[]
  /** The tokens of the last few steps, which are the target's own. The steps before them are its shared opening. */
  private readonly ownTokens: number[] = []

  constructor(
    { spans, records }: CacheSteps,
    private readonly target: PingTarget,
    private readonly ttlMs: Record<Ttl, number>,
  ) {
    const end = spans.lastIndexOf(target.span)
    this.records = records.slice(0, end + 1)
    let before = target.span.tokens - target.ownTokens
    for (const { tokens } of spans.slice(0, end + 1)) {
      if (tokens <= before) continue
      this.ownTokens.push(tokens - before)
      before = tokens
    }
  }

  get steps(): number {
    return this.records.length
  }

  getStake(): Stake {
    const own = this.listOwn()
    const shortTokens = this.ownTokens.reduce((sum, tokens, at) => (own[at]?.ttl === 'short' ? sum + tokens : sum), 0)
    return chooseStake(this.target, shortTokens)
  }

  /** When the target's own tokens expire, or 0 if any step already has. The shared opening is pinged separately. */
  getExpiry(now: number): number {
    if (this.records.some(({ until }) => until < now)) return 0
    return this.listOwn().reduce((first, { until }) => Math.min(first, until), this.records.at(-1)?.entryUntil ?? 0)
  }

  /** When a call last used it. Pings do not count. */
  getLastUse(): number {
    return this.records.at(-1)?.lastUsed ?? 0
  }

  /** Notes that a ping is reading it. Returns a function that undoes this if the ping fails. */
  renew(now: number): () => void {
    const { records, ttlMs } = this
    const before = records.map(({ until, entryUntil }) => ({ until, entryUntil }))
    applyUse(records, { now, readyAt: now, ttlMs, hit: records.length - 1, marks: [] })
    return () => {
      for (const [at, record] of records.entries()) {
        // A call may have renewed the step since.
        if (record.until === now + ttlMs[record.ttl] && record.lastUsed < now) Object.assign(record, before[at])
      }
    }
  }

  private listOwn(): PrefixRecord[] {
    return this.records.slice(this.records.length - this.ownTokens.length)
  }
}
