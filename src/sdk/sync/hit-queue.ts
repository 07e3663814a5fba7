import type { TelemetryEvent } from '../../core/protocol/event'

/** Hits with one key add up to the same row of a report, since totals are kept by UTC day. */
const toMergeKey = ({ fingerprint, timestamp, tags, avoided }: TelemetryEvent) =>
  JSON.stringify([fingerprint, timestamp.slice(0, 10), tags, avoided])

/** Memoized hits that wait to be stored. When room is short, one event stands for all the identical ones. */
export class HitQueue {
  private readonly waiting = new Set<TelemetryEvent>()
  private readonly mergeable = new Map<string, TelemetryEvent>()

  get size(): number {
    return this.waiting.size
  }

  add(event: TelemetryEvent, isRoomShort: boolean): void {
    const key = isRoomShort ? toMergeKey(event) : undefined
    const same = key === undefined ? undefined : this.mergeable.get(key)
    if (same) {
      same.hits = (same.hits ?? 1) + 1
      return
    }
    this.waiting.add(event)
    if (key !== undefined) this.mergeable.set(key, event)
  }

  /** Removes and gives the oldest. */
  take(count: number): TelemetryEvent[] {
    const taken: TelemetryEvent[] = []
    for (const event of this.waiting) {
      if (taken.length >= count) break
      taken.push(event)
      this.waiting.delete(event)
      const key = this.mergeable.size > 0 ? toMergeKey(event) : ''
      if (this.mergeable.get(key) === event) this.mergeable.delete(key)
    }
    return taken
  }
}
