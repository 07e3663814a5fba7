export interface BufferedEvent {
  sequence: number
  /** The event as JSON. */
  body: string
}

/** Where events wait until the service acknowledges them, and where manifests wait for the next start. */
export interface EventBuffer {
  /** Adds events, and counts `alreadyDropped` as lost. Returns how many it dropped to make room: hits first, then the oldest. */
  append(bodies: string[], alreadyDropped: number): number
  oldest(limit: number): BufferedEvent[]
  /** Removes the events up to and including `sequence`. */
  acknowledge(sequence: number): void
  /** Removes one event that can never be accepted, and counts it as lost. */
  discard(sequence: number): void
  size(): number
  dropped(): number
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
  private lost = 0

  constructor(private readonly maxSize: number) {}

  append(bodies: string[], alreadyDropped: number): number {
    for (const body of bodies) this.events.push({ sequence: ++this.sequence, body })
    const excess = Math.max(0, this.events.length - this.maxSize)
    if (excess > 0) {
      const hits = new Set(this.events.filter(({ body }) => body.includes(HIT_MARK)).slice(0, excess))
      this.events = this.events.filter((event) => !hits.has(event)).slice(excess - hits.size)
    }
    this.lost += alreadyDropped + excess
    return excess
  }

  oldest(limit: number): BufferedEvent[] {
    return this.events.slice(0, limit)
  }

  acknowledge(sequence: number): void {
    this.events = this.events.filter((event) => event.sequence > sequence)
  }

  discard(sequence: number): void {
    const index = this.events.findIndex((event) => event.sequence === sequence)
    if (index >= 0) this.lost += this.events.splice(index, 1).length
  }

  size(): number {
    return this.events.length
  }

  dropped(): number {
    return this.lost
  }

  saveManifest(): void {
    // No later start could read it.
  }

  storedManifests(): StoredManifest[] {
    return []
  }
}
