import type { DroppedGroup } from '../core/protocol/losses'
import { countEvent, LOSS_MARK, LossTally, parseEvent, toLossRecord } from './loss-tally'

export interface BufferedEvent {
  sequence: number
  /** The event, or a loss record, as JSON. */
  body: string
}

/**
 * Where events wait until the service acknowledges them, and where manifests wait for the next start.
 *
 * Dropped events are added to a tally. It joins the queue as a loss record once the service answers again and the last
 * record has gone. An event that `oldest` has given out is never dropped, since the service may have counted it and
 * would then count it twice.
 */
export interface EventBuffer {
  /** Adds events, and tallies `alreadyDropped`. Returns how many it dropped to make room: hits first, then the oldest. */
  append(bodies: string[], alreadyDropped?: DroppedGroup[]): number
  /** Gives out the oldest items, to be sent. */
  oldest(limit: number): BufferedEvent[]
  /** Every item and the tally, for a buffer that is being given up. Writes nothing. */
  unsent(): string[]
  /** Adds items that may have been sent before. None of them is dropped, nor any item ahead of them. */
  restore(bodies: string[]): void
  /** Removes the items up to and including `sequence`. */
  acknowledge(sequence: number): void
  /** Removes one item that can never be accepted. An event is tallied as lost. */
  discard(sequence: number): void
  /** Counts the items, and the tally as one. */
  size(): number
  /** Whether the buffer has yet to recover: its tally waits for the service, or it is over half full. */
  isBackedUp(): boolean
  saveManifest(provider: string, model: string, body: string): void
  storedManifests(): StoredManifest[]
}

export interface StoredManifest {
  provider: string
  model: string
  body: string
}

/** The most models whose manifests are kept, in memory and on disk. */
export const MAX_MODELS = 256

/** Shows in the JSON of a memoized hit and of no other event, since quotes inside a tag are escaped. */
export const HIT_MARK = '"memoized":true'

/** The buffer of a process that has no SQLite. */
export class MemoryBuffer implements EventBuffer {
  private events: BufferedEvent[] = []
  private sequence = 0
  private givenOut = 0
  private tally: LossTally | undefined

  constructor(private readonly maxSize: number) {}

  append(bodies: string[], alreadyDropped: DroppedGroup[] = []): number {
    this.push(bodies)
    for (const group of alreadyDropped) this.openTally().add(group)
    const excess = this.events.length - this.maxSize
    if (excess <= 0) return 0
    const free = this.events.filter(({ sequence, body }) => sequence > this.givenOut && !body.startsWith(LOSS_MARK))
    const dropped = new Set(free.filter(({ body }) => body.includes(HIT_MARK)).slice(0, excess))
    for (const event of free) if (dropped.size < excess) dropped.add(event)
    for (const { body } of dropped) this.openTally().addEvent(parseEvent(body))
    this.events = this.events.filter((event) => !dropped.has(event))
    return dropped.size
  }

  oldest(limit: number): BufferedEvent[] {
    if (this.events.length === 0) this.queueTally()
    const events = this.events.slice(0, limit)
    this.givenOut = Math.max(this.givenOut, events.at(-1)?.sequence ?? 0)
    return events
  }

  unsent(): string[] {
    return [...this.events.map(({ body }) => body), ...(this.tally ? [toLossRecord(this.tally.groups)] : [])]
  }

  restore(bodies: string[]): void {
    this.push(bodies)
    this.givenOut = this.sequence
  }

  acknowledge(sequence: number): void {
    this.events = this.events.filter((event) => event.sequence > sequence)
    this.queueTally()
  }

  discard(sequence: number): void {
    const index = this.events.findIndex((event) => event.sequence === sequence)
    const [refused] = index < 0 ? [] : this.events.splice(index, 1)
    if (refused && !refused.body.startsWith(LOSS_MARK)) this.openTally().add(countEvent(parseEvent(refused.body)))
  }

  size(): number {
    return this.events.length + (this.tally ? 1 : 0)
  }

  isBackedUp(): boolean {
    return this.tally !== undefined || this.events.length > this.maxSize / 2
  }

  saveManifest(): void {
    // No later start could read it.
  }

  storedManifests(): StoredManifest[] {
    return []
  }

  private push(bodies: string[]): void {
    for (const body of bodies) this.events.push({ sequence: ++this.sequence, body })
  }

  private openTally(): LossTally {
    this.tally ??= new LossTally()
    return this.tally
  }

  private queueTally(): void {
    if (!this.tally || this.events.some(({ body }) => body.startsWith(LOSS_MARK))) return
    this.push([toLossRecord(this.tally.groups)])
    this.tally = undefined
  }
}
