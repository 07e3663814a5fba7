import { LRUCache } from 'lru-cache'
import { withDeadline } from '../util/deadline'
import { type Entry, sealEntry, toStorageKey, unsealEntry } from './entry'
import type { MemoStorage } from './stores/memo-storage'

const MAX_BYTES = 64 * 2 ** 20
const MAX_ENTRY_BYTES = 4 * 2 ** 20
const MAX_INVALIDATIONS = 10_000
/** For work that no call waits for. */
const WRITE_DEADLINE_MS = 5000

const bytesIn = ({ body }: Entry) => 2 * body.length + 500

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | undefined)?.then === 'function'

interface MemoStoreOptions {
  maxEntries: number
  storage: MemoStorage | undefined
  /** How long a call waits for the storage. */
  deadlineMs: number
  now(): number
  onFailure(error: unknown): void
}

/** Memory first, then the caller's storage. A slow or failing storage is a miss, and no method throws for it. */
export class MemoStore {
  /** Rises with each invalidation. An answer that was asked for before one is not kept. */
  generation = 0
  private readonly memory: LRUCache<string, Entry>
  private readonly writes = new Set<Promise<unknown>>()
  /** The storage may fail to drop an entry, or not know how. This process still won't serve it. */
  private readonly invalidatedAt = new LRUCache<string, number>({
    maxSize: MAX_INVALIDATIONS,
    sizeCalculation: () => 1,
  })
  private clearedAt = -Infinity

  constructor(private readonly options: MemoStoreOptions) {
    // The cache's own limit on entries would allocate them all at once, so each entry weighs at least its share.
    const share = Math.floor(MAX_BYTES / options.maxEntries) || 1
    const maxSize = Math.min(MAX_BYTES, share * options.maxEntries)
    this.memory = new LRUCache({ maxSize, sizeCalculation: (entry) => Math.max(share, bytesIn(entry)) })
  }

  inMemory(key: string): Entry | undefined {
    return this.memory.get(key)
  }

  /** A promise only where the storage gives one. */
  inStorage(fingerprint: string): Entry | undefined | Promise<Entry | undefined> {
    const { storage, deadlineMs, onFailure } = this.options
    const { generation } = this
    const admit = (stored: unknown) => {
      const entry = generation === this.generation ? unsealEntry(stored, fingerprint) : undefined
      if (!entry || entry.storedAt <= Math.max(this.clearedAt, this.invalidatedAt.get(entry.request) ?? -Infinity))
        return
      this.memory.set(fingerprint, entry)
      return entry
    }
    const miss = (error: unknown) => void onFailure(error)
    try {
      const stored = storage?.get(toStorageKey(fingerprint))
      return isThenable(stored)
        ? withDeadline(deadlineMs, () => stored, 'awaited')
            .then(admit)
            .catch(miss)
        : admit(stored)
    } catch (error) {
      return miss(error)
    }
  }

  /** Keeps an answer in memory only. False if it is too large. */
  hold(key: string, entry: Entry): boolean {
    const fits = bytesIn(entry) <= MAX_ENTRY_BYTES
    if (fits) this.memory.set(key, entry)
    return fits
  }

  put(entry: Entry): void {
    if (!this.hold(entry.fingerprint, entry)) return
    const seconds = Math.max(1, Math.ceil((entry.expiresAt - entry.storedAt) / 1000))
    void this.write((storage) => storage.set(toStorageKey(entry.fingerprint), sealEntry(entry), seconds))
  }

  /** Drops a request's answers: the one under `fingerprint`, and those in memory that were asked for in another way. */
  invalidate(request: string, fingerprint: string | undefined): Promise<boolean> {
    this.generation++
    this.invalidatedAt.set(request, this.options.now())
    const held = this.forget((entry) => entry.request === request)
    return this.drop(new Set([...held, ...(fingerprint ? [fingerprint] : [])]))
  }

  async clear(): Promise<boolean> {
    const { storage, now } = this.options
    this.generation++
    this.clearedAt = now()
    const held = this.forget(() => true)
    if (storage && !storage.clear) return this.drop(new Set(held)).then(() => false)
    return this.write(() => storage?.clear?.(), 'awaited')
  }

  get pendingWrites(): Promise<unknown>[] {
    return [...this.writes]
  }

  release(): void {
    this.memory.clear()
  }

  /** Removes answers from memory, and gives the fingerprints of those that the storage holds too. */
  private forget(isChosen: (entry: Entry) => boolean): string[] {
    const chosen = [...this.memory.entries()].filter(([, entry]) => isChosen(entry))
    for (const [key] of chosen) this.memory.delete(key)
    return chosen.filter(([key, entry]) => key === entry.fingerprint).map(([key]) => key)
  }

  private async drop(fingerprints: Set<string>): Promise<boolean> {
    const drops = [...fingerprints].map((fingerprint) => {
      const key = toStorageKey(fingerprint)
      // Anything that is not an entry reads as a miss.
      return this.write(
        (storage) => (storage.delete ? storage.delete(key) : storage.set(key, { dropped: true }, 1)),
        'awaited',
      )
    })
    return (await Promise.all(drops)).every(Boolean)
  }

  private async write(change: (storage: MemoStorage) => unknown, awaited?: 'awaited'): Promise<boolean> {
    const { storage, onFailure } = this.options
    if (!storage) return true
    const writing = withDeadline(WRITE_DEADLINE_MS, () => change(storage), awaited)
    this.writes.add(writing)
    try {
      await writing
      return true
    } catch (error) {
      onFailure(error)
      return false
    } finally {
      this.writes.delete(writing)
    }
  }
}
