import { LRUCache } from 'lru-cache'
import type { Usage } from '../../core/protocol/event'
import { asObject, tryParseJson } from '../../core/util/json'
import { MIB } from '../../core/util/numbers'
import { sha256 } from '../../core/util/sha256'
import { withDeadline } from '../../core/util/waiting'
import { describeError, type Warn } from '../../core/util/warnings'
import type { Settings } from '../options/garner-options'
import type { MemoStorage } from './stores/memo-storage'

const FORMAT = 1

const toStorageKey = (fingerprint: string) => `memo:v${FORMAT}:${fingerprint}`

/** A memoized answer. Times are epoch milliseconds. */
export interface Entry {
  fingerprint: string
  /** The digest of the request and its scope, whichever way it was sent. */
  request: string
  storedAt: number
  expiresAt: number
  callsTools: boolean
  /** The call site, and what the vendor billed, for the events of hits. */
  site: string
  usage: Usage | null
  /** The encoded response. */
  body: string
}

/** The entry is one string, so that its checksum holds in a store that reorders keys. */
function sealEntry(entry: Entry) {
  const payload = JSON.stringify(entry)
  return { format: FORMAT, checksum: sha256(payload), payload }
}

/** Undefined for anything but this fingerprint's entry, undamaged and in this format. */
function unsealEntry(stored: unknown, fingerprint: string): Entry | undefined {
  const { format, checksum, payload } = asObject(typeof stored === 'string' ? tryParseJson(stored) : stored)
  if (format !== FORMAT || typeof payload !== 'string' || checksum !== sha256(payload)) return undefined
  const entry = tryParseJson(payload) as Entry | undefined
  return entry?.fingerprint === fingerprint ? entry : undefined
}

const MAX_BYTES = 64 * MIB
const MAX_ENTRY_BYTES = 4 * MIB
const MAX_INVALIDATIONS = 10_000
/** No call waits for a write, so it may take far longer than a read. */
const WRITE_DEADLINE_MS = 5000

/** A string takes up to two bytes a character, and the entry's other fields take about 500. */
const estimateBytes = ({ body }: Entry) => 2 * body.length + 500

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | undefined)?.then === 'function'

/** Memory first, then the caller's storage. A slow or failing storage is a miss, and no method throws for it. */
export class MemoStore {
  /** Rises with each invalidation, so that the answer to a call that began before one is not kept. */
  generation = 0
  private readonly memory: LRUCache<string, Entry>
  private readonly writes = new Set<Promise<unknown>>()
  /** The storage may fail to drop an entry, or not know how. This process still won't serve it. */
  private readonly invalidatedAt = new LRUCache<string, number>({
    maxSize: MAX_INVALIDATIONS,
    sizeCalculation: () => 1,
  })
  private clearedAt = -Infinity

  constructor(
    private readonly settings: Settings,
    private readonly warn: Warn,
  ) {
    // LRUCache's `max` allocates every slot up front, so the count is limited by giving each entry a least size.
    const share = Math.floor(MAX_BYTES / settings.memoizationMaxEntries) || 1
    const maxSize = Math.min(MAX_BYTES, share * settings.memoizationMaxEntries)
    this.memory = new LRUCache({ maxSize, sizeCalculation: (entry) => Math.max(share, estimateBytes(entry)) })
  }

  inMemory(key: string): Entry | undefined {
    return this.memory.get(key)
  }

  /** Returns a promise only if the storage does, so that a synchronous storage does not delay the call. */
  inStorage(fingerprint: string): Entry | undefined | Promise<Entry | undefined> {
    const { memoStorage: storage, memoStorageTimeout: deadlineMs } = this.settings
    const { generation } = this
    const admit = (stored: unknown) => {
      const entry = generation === this.generation ? unsealEntry(stored, fingerprint) : undefined
      if (!entry || entry.storedAt <= Math.max(this.clearedAt, this.invalidatedAt.get(entry.request) ?? -Infinity))
        return
      this.memory.set(fingerprint, entry)
      return entry
    }
    try {
      const stored = storage?.get(toStorageKey(fingerprint))
      return isThenable(stored)
        ? withDeadline(deadlineMs, () => stored, 'awaited')
            .then(admit)
            .catch(this.warnOfFailure)
        : admit(stored)
    } catch (error) {
      return this.warnOfFailure(error)
    }
  }

  /** Keeps an answer in memory only. False if it is too large. */
  putInMemory(key: string, entry: Entry): boolean {
    const fits = estimateBytes(entry) <= MAX_ENTRY_BYTES
    if (fits) this.memory.set(key, entry)
    return fits
  }

  put(entry: Entry): void {
    if (!this.putInMemory(entry.fingerprint, entry)) return
    const seconds = Math.max(1, Math.ceil((entry.expiresAt - entry.storedAt) / 1000))
    void this.write((storage) => storage.set(toStorageKey(entry.fingerprint), sealEntry(entry), seconds))
  }

  /** Drops a request's answers: the one under `fingerprint`, and any in memory from another provider or from `fetch`. */
  invalidate(request: string, fingerprint: string | undefined): Promise<boolean> {
    this.generation++
    this.invalidatedAt.set(request, this.settings.now())
    const held = this.dropFromMemory((entry) => entry.request === request)
    return this.dropFromStorage(new Set([...held, ...(fingerprint ? [fingerprint] : [])]))
  }

  async clear(): Promise<boolean> {
    const { memoStorage: storage, now } = this.settings
    this.generation++
    this.clearedAt = now()
    const held = this.dropFromMemory(() => true)
    if (storage && !storage.clear) return this.dropFromStorage(new Set(held)).then(() => false)
    return this.write(() => storage?.clear?.(), 'awaited')
  }

  get pendingWrites(): Promise<unknown>[] {
    return [...this.writes]
  }

  release(): void {
    this.memory.clear()
  }

  /** Removes answers from memory, and gives the fingerprints of those that the storage holds too. */
  private dropFromMemory(isChosen: (entry: Entry) => boolean): string[] {
    const chosen = [...this.memory.entries()].filter(([, entry]) => isChosen(entry))
    for (const [key] of chosen) this.memory.delete(key)
    return chosen.filter(([key, entry]) => key === entry.fingerprint).map(([key]) => key)
  }

  private readonly warnOfFailure = (error: unknown) =>
    void this.warn('memo store', `memoStorage failed, which counts as a miss: ${describeError(error)}`)

  private async dropFromStorage(fingerprints: Set<string>): Promise<boolean> {
    // A storage without `delete` is overwritten, since anything that is not an entry reads as a miss.
    const drop = (key: string) => (storage: MemoStorage) =>
      storage.delete ? storage.delete(key) : storage.set(key, { dropped: true }, 1)
    const drops = [...fingerprints].map((fingerprint) => this.write(drop(toStorageKey(fingerprint)), 'awaited'))
    return (await Promise.all(drops)).every(Boolean)
  }

  private async write(change: (storage: MemoStorage) => unknown, awaited?: 'awaited'): Promise<boolean> {
    const storage = this.settings.memoStorage
    if (!storage) return true
    const writing = withDeadline(WRITE_DEADLINE_MS, () => change(storage), awaited)
    this.writes.add(writing)
    try {
      await writing
      return true
    } catch (error) {
      this.warnOfFailure(error)
      return false
    } finally {
      this.writes.delete(writing)
    }
  }
}
