/**
 * Garner's model of a vendor's prompt cache. A call stores or renews entries (`applyUse`), an entry can be read after a
 * delay (timing.ts), and it expires after its TTL. The planner's memory and the optimizer's replay keep these states
 * in structures of their own, for speed. Everything else uses `CacheModel`. The simulator shares none of this code, so
 * that it can serve as a check on it.
 */

import type { LRUCache } from 'lru-cache'
import { createLru } from '../../core/util/lru'
import type { Span, Ttl } from '../../vendors/prompt/types'
import { applyUse, type CacheState, type CacheUse } from './state'

/** What the vendor holds of one prefix. It starts with nothing cached. */
export class PrefixState implements CacheState {
  ttl: Ttl = 'short'
  until = 0
  entryUntil = 0
  readyAt = 0
  /** When a call last sent the prefix. Pings do not count. */
  lastUsed = 0
}

export function getEntryStatus(state: CacheState | undefined, now: number): Span['entry'] {
  if (!state || state.entryUntil < now) return 'none'
  return state.readyAt > now ? 'pending' : 'live'
}

/** One entry, from its write until it expires. A write after that starts a new one. */
export class Entry extends PrefixState {
  /** How many calls have written or renewed it. */
  uses = 0

  constructor(readonly writtenAt: number) {
    super()
  }
}

/** A cache whose entries are found by key, usually a prefix's hash. Calls are added in order of time. */
export class CacheModel<Key extends number | string = number> {
  private readonly entries: Map<Key, Entry> | LRUCache<Key, Entry>

  /** A model that lives as long as the process needs `maxEntries`, to bound its memory. */
  constructor(maxEntries?: number) {
    this.entries = maxEntries ? createLru(maxEntries) : new Map()
  }

  /** The key's latest entry, even if it has expired. */
  findLatest(key: Key): Entry | undefined {
    return this.entries.get(key)
  }

  getStatus(key: Key, now: number): Span['entry'] {
    return getEntryStatus(this.entries.get(key), now)
  }

  /** Renews each key's entry, or writes one where there is none. Returns the entries. */
  use(keys: Key[], { now, readyAt, ttlMs }: Omit<CacheUse, 'hit' | 'marks'>, ttl: Ttl = 'short'): Entry[] {
    const entries = keys.map((key) => {
      if (this.getStatus(key, now) === 'none') this.entries.set(key, new Entry(now))
      const entry = this.entries.get(key) as Entry
      entry.lastUsed = now
      entry.uses++
      return entry
    })
    applyUse(entries, { now, readyAt, ttlMs, hit: -1, marks: entries.map((_, at) => ({ at, ttl })) })
    return entries
  }

  evict(keys: Key[]): void {
    for (const key of keys) this.entries.delete(key)
  }
}
