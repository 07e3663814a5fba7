import type { DroppedGroup, LossRecord } from '../core/protocol/losses'
import { tryParseJson } from '../core/util/json'
import { countEvent, countGroups, LossTally, parseEvent, toLossRecord } from './loss-tally'

export interface BufferedEvent {
  sequence: number
  /** The event, or a loss record, as JSON. */
  body: string
}

/** The most models whose manifests are kept, in memory and on disk. */
export const MAX_MODELS = 256

/** The JSON of a loss record begins with this, and that of an event never does. */
export const LOSS_RECORD_PREFIX = '{"dropped":['
/** Only the JSON of a memoized hit contains this, since quotes inside a tag are escaped. */
export const HIT_SUBSTRING = '"memoized":true'

/**
 * What a buffer stores besides its items. A release ignores the keys that it does not know.
 *
 * - `dropped`: how many calls and pings were ever dropped.
 * - `tallied`: how many of those the service has been or will be told of.
 * - `tally`: the JSON of the loss record that is still growing.
 * - `given_out`: the highest sequence number that any process may have sent.
 */
export type MetaKey = 'dropped' | 'tallied' | 'tally' | 'given_out'

const isLossRecord = (body: string) => body.startsWith(LOSS_RECORD_PREFIX)
const parseLossRecord = (body = '') => (isLossRecord(body) ? tryParseJson(body) : undefined) as LossRecord | undefined

/**
 * Where events wait until the service acknowledges them. This class decides what is dropped, and a subclass stores the
 * items.
 *
 * Dropped events are added to a tally. It joins the queue as a loss record once the service answers again and the last
 * record has gone. An event that `oldest` has returned is never dropped, since the service may have counted it and
 * would then count it twice.
 */
export abstract class EventBuffer {
  constructor(protected readonly maxSize: number) {}

  /** Adds events, and tallies `alreadyDropped`. Returns how many events it dropped to make room. */
  append(bodies: string[], alreadyDropped: DroppedGroup[] = []): number {
    return this.write(() => {
      this.insert(bodies)
      const excess = this.countExcess()
      // Memoized hits go first, since the optimizer learns nothing from them.
      const hits = this.dropOldest('hits', excess)
      const dropped = [...hits, ...this.dropOldest('events', excess - hits.length)]
      this.addToTally(alreadyDropped, dropped)
      return dropped.length
    })
  }

  /** Returns the oldest items, and notes that they may be sent. */
  oldest(limit: number): BufferedEvent[] {
    // This is read first, so that another process cannot drop an item at or below it between the two reads.
    const givenOut = this.readCount('given_out')
    const waiting = this.select(limit)
    const last = waiting.at(-1)
    if (last ? last.sequence <= givenOut : !this.readTally()) return waiting
    return this.write(() => {
      if (!last) this.moveTallyToQueue()
      const events = this.select(limit)
      this.noteGivenOut(events.at(-1)?.sequence ?? 0)
      return events
    })
  }

  /** Every item and the tally, for a buffer that is being abandoned. Writes nothing. */
  unsent(): string[] {
    const tally = this.readTally()
    return [...this.select().map(({ body }) => body), ...(tally ? [tally] : [])]
  }

  /** Adds items that may have been sent before. None of them is dropped, nor any item ahead of them. */
  restore(bodies: string[]): void {
    this.write(() => this.noteGivenOut(this.insert(bodies)))
  }

  /** Removes the items up to and including `sequence`. */
  acknowledge(sequence: number): void {
    this.write(() => {
      this.removeThrough(sequence)
      if (this.readTally() && !this.hasLossRecord()) this.moveTallyToQueue()
    })
  }

  /** Closes the tally and queues it, without waiting for the service to answer. */
  queueTally(): void {
    this.write(() => this.moveTallyToQueue())
  }

  /** Removes one item that can never be accepted. An event is tallied as lost. */
  discard(sequence: number): void {
    this.write(() => {
      const body = this.remove(sequence)
      if (body === undefined) return
      const record = parseLossRecord(body)
      // A server that refuses one loss record would refuse the next, so its count stays here for `garner report`.
      if (record) this.addToCount('tallied', -countGroups(record.dropped))
      else this.addToTally([countEvent(parseEvent(body))], [])
    })
  }

  /** Counts the items, and the tally as one. */
  size(): number {
    return this.countItems() + (this.readTally() ? 1 : 0)
  }

  /** Whether the buffer has yet to recover: its tally waits for the service, or it is over half full. */
  isBackedUp(): boolean {
    return this.readTally() !== undefined || this.countItems() > this.maxSize / 2
  }

  /** `unreported` events were dropped by a release that kept no tally, or reported to a server that reads none. */
  countLosses(): { dropped: number; unreported: number } {
    const dropped = this.readCount('dropped')
    return { dropped, unreported: dropped - this.readCount('tallied') }
  }

  /** Runs `change` so that no other process sees it half done. */
  protected abstract write<T>(change: () => T): T
  /** Returns the sequence number of the last one. */
  protected abstract insert(bodies: string[]): number
  /** The oldest items, or with no limit all of them. */
  protected abstract select(limit?: number): BufferedEvent[]
  protected abstract remove(sequence: number): string | undefined
  protected abstract removeThrough(sequence: number): void
  /** Removes and returns the oldest hits or events whose sequence number is above `after`. */
  protected abstract removeOldest(kind: 'hits' | 'events', after: number, limit: number): string[]
  protected abstract countItems(): number
  protected abstract hasLossRecord(): boolean
  protected abstract readMeta(key: MetaKey): unknown
  /** Undefined removes the key. */
  protected abstract setMeta(key: MetaKey, value: number | string | undefined): void

  protected countExcess(): number {
    return this.countItems() - this.maxSize
  }

  private dropOldest(kind: 'hits' | 'events', limit: number): string[] {
    return limit > 0 ? this.removeOldest(kind, this.readCount('given_out'), limit) : []
  }

  private addToTally(groups: DroppedGroup[], bodies: string[]): void {
    if (groups.length + bodies.length === 0) return
    const { dropped = [], event_id } = parseLossRecord(this.readTally()) ?? {}
    const tally = new LossTally([...dropped, ...groups])
    for (const body of bodies) tally.addEvent(parseEvent(body))
    this.setMeta('tally', toLossRecord(tally.groups, event_id))
    const added = countGroups(tally.groups) - countGroups(dropped)
    for (const key of ['dropped', 'tallied'] as const) this.addToCount(key, added)
  }

  private moveTallyToQueue(): void {
    const tally = this.readTally()
    if (!tally) return
    this.insert([tally])
    this.setMeta('tally', undefined)
  }

  private readTally(): string | undefined {
    return this.readMeta('tally') as string | undefined
  }

  private noteGivenOut(sequence: number): void {
    if (sequence > this.readCount('given_out')) this.setMeta('given_out', sequence)
  }

  private readCount(key: MetaKey): number {
    return Number(this.readMeta(key) ?? 0)
  }

  private addToCount(key: MetaKey, amount: number): void {
    this.setMeta(key, Math.max(0, this.readCount(key) + amount))
  }
}

/** The buffer of a process that has no SQLite. */
export class MemoryBuffer extends EventBuffer {
  /** By sequence number, oldest first. */
  private readonly items = new Map<number, string>()
  private readonly meta = new Map<MetaKey, unknown>()
  private lastSequence = 0

  protected write = <T>(change: () => T) => change()
  protected countItems = () => this.items.size
  protected hasLossRecord = () => [...this.items.values()].some(isLossRecord)
  protected readMeta = (key: MetaKey) => this.meta.get(key)
  protected setMeta = (key: MetaKey, value: unknown) => this.meta.set(key, value)

  protected insert(bodies: string[]): number {
    for (const body of bodies) this.items.set(++this.lastSequence, body)
    return this.lastSequence
  }

  protected select(limit = Infinity): BufferedEvent[] {
    const events: BufferedEvent[] = []
    for (const [sequence, body] of this.items) {
      if (events.length >= limit) break
      events.push({ sequence, body })
    }
    return events
  }

  protected remove(sequence: number): string | undefined {
    const body = this.items.get(sequence)
    this.items.delete(sequence)
    return body
  }

  protected removeThrough(last: number): void {
    for (const sequence of this.items.keys()) if (sequence <= last) this.items.delete(sequence)
  }

  protected removeOldest(kind: 'hits' | 'events', after: number, limit: number): string[] {
    const isOfKind = (body: string) => !isLossRecord(body) && (kind === 'events' || body.includes(HIT_SUBSTRING))
    const found = [...this.items].filter(([sequence, body]) => sequence > after && isOfKind(body))
    return found.slice(0, limit).flatMap(([sequence]) => this.remove(sequence) ?? [])
  }
}
