import type { Prefix } from './prefixes'
import type { SimulatorOptions, Ttl } from './types'

/** What one request asks of the cache. Numbers are indexes into `prefixes`. */
export interface Access {
  prefixes: Prefix[]
  lookups: number[]
  /** In prompt order. */
  writes: { index: number; ttl: Ttl }[]
}

export interface Timing {
  nowMs: number
  /** When this request's writes can first be read. */
  readableMs: number
  shortMs: number
  longMs: number
}

export interface CacheUse {
  read: number
  written: number
  writtenLong: number
}

interface Lease {
  from: number
  until: number
  ttlMs: number
}

/** A map smaller than this is not worth searching for expired keys. */
const SWEEP_FLOOR = 4096

/** A set of keys that each expire after a TTL. Using a key renews it. */
class Leases {
  private readonly leases = new Map<number, Lease>()
  private sweepAtSize = SWEEP_FLOOR

  readable(key: number, nowMs: number): Lease | undefined {
    const lease = this.leases.get(key)
    return lease && lease.from <= nowMs && nowMs < lease.until ? lease : undefined
  }

  /** Starts a lease, or renews a live one. A live lease is never shortened. */
  hold(key: number, ttlMs: number, { nowMs, readableMs }: Timing) {
    const lease = this.leases.get(key)
    if (lease && nowMs < lease.until) {
      lease.from = Math.min(lease.from, readableMs)
      lease.ttlMs = Math.max(lease.ttlMs, ttlMs)
      lease.until = Math.max(lease.until, nowMs + lease.ttlMs)
      return
    }
    this.leases.set(key, { from: readableMs, until: nowMs + ttlMs, ttlMs })
    if (this.leases.size >= this.sweepAtSize) this.sweep(nowMs)
  }

  /** Drops expired keys. It runs only when the map has doubled, so the work for each key stays constant. */
  private sweep(nowMs: number) {
    for (const [key, lease] of this.leases) if (lease.until <= nowMs) this.leases.delete(key)
    this.sweepAtSize = Math.max(SWEEP_FLOOR, this.leases.size * 2)
  }
}

/**
 * A vendor's cache. A span is the stretch between two neighbouring prefixes, and is kept for the TTL that was paid
 * for it. An entry is a place where a write ended. A hit needs an entry, and every span before it.
 */
export class PrefixCache {
  private readonly spans = new Leases()
  private readonly entries = new Leases()

  constructor(private readonly options: SimulatorOptions) {}

  use(access: Access, timing: Timing): CacheUse {
    const { prefixes, writes } = access
    const lastLong = writes.findLast(({ ttl }) => ttl === 'long')?.index ?? -1
    const hit = this.options.neverReads ? -1 : this.deepestHit(access, lastLong, timing)
    const end = Math.max(hit, writes.at(-1)?.index ?? -1)
    const keyAt = (index: number) => (prefixes[index] as Prefix).key
    const upgradesFree = this.options.lifetimeUpgrade === 'free'
    const ttlBoughtAt = (index: number) =>
      index <= lastLong && (index > hit || upgradesFree) ? timing.longMs : timing.shortMs

    for (let index = 0; index <= end; index++) this.spans.hold(keyAt(index), ttlBoughtAt(index), timing)
    if (hit >= 0) this.entries.hold(keyAt(hit), 0, timing)
    for (const { index, ttl } of writes) {
      // A marker inside the part that was read costs nothing, so it must not extend the TTL that was paid for.
      const paidFor = Math.max(ttlBoughtAt(index), this.spans.readable(keyAt(index), timing.nowMs)?.ttlMs ?? 0)
      this.entries.hold(keyAt(index), ttl === 'long' ? paidFor : timing.shortMs, timing)
    }

    const tokensAt = (index: number) => prefixes[index]?.tokens ?? 0
    const read = tokensAt(hit)
    return { read, written: tokensAt(end) - read, writtenLong: Math.max(0, tokensAt(lastLong) - read) }
  }

  private deepestHit({ prefixes, lookups }: Access, lastLong: number, { nowMs, longMs }: Timing): number {
    const rewritesShort = this.options.lifetimeUpgrade === 'rewritten'
    const firstGap = prefixes.findIndex(({ key }, index) => {
      const span = this.spans.readable(key, nowMs)
      if (!span) return !this.options.wholePrefix
      return rewritesShort && index <= lastLong && span.ttlMs < longMs
    })
    let hit = -1
    for (const index of lookups) {
      const deeperAndWhole = index > hit && (firstGap < 0 || index < firstGap)
      if (deeperAndWhole && this.entries.readable((prefixes[index] as Prefix).key, nowMs)) hit = index
    }
    return hit
  }
}
