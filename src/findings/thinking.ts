import { type Call, each, type Steps } from '../optimizer/calls'
import type { TelemetryEvent } from '../protocol/event'
import { type CachePolicy, DISTRUST_MS, RETURN_COUNTS_MS, type ThoughtEvidence } from '../protocol/manifest'

/** Why a call was not rewritten. */
export type HoldReason = 'option' | 'too-few-calls' | 'thoughts-return' | 'thought-dropped'

interface Drops {
  /** The site's latest event. */
  event: TelemetryEvent
  count: number
}

/** What is known about thoughts at each call site, from the window's events and from the manifest's older evidence. */
export class ThoughtHistory {
  private readonly sites: Map<string, ThoughtEvidence>
  private readonly seen = new Map<string, Drops>()

  constructor(
    published: CachePolicy['thoughts'],
    private readonly now: number,
  ) {
    this.sites = new Map(Object.entries(published ?? {}))
  }

  *read(events: TelemetryEvent[]): Steps<void> {
    yield* each(events, (event) => {
      if (!event.thoughts) return
      const { site, carried, dropped } = event.thoughts
      const at = Date.parse(event.timestamp)
      const known = { ...this.sites.get(site) }
      if (carried) known.returned_at = Math.max(at, known.returned_at ?? 0)
      if (dropped) known.dropped_at = Math.max(at, known.dropped_at ?? 0)
      this.sites.set(site, known)
      this.seen.set(site, { event, count: (this.seen.get(site)?.count ?? 0) + (dropped ? 1 : 0) })
    })
  }

  explainHold({ event: { thoughts } }: Call): HoldReason {
    if (!thoughts) return 'option'
    if (this.isRecent(thoughts.site, 'dropped_at')) return 'thought-dropped'
    return this.isRecent(thoughts.site, 'returned_at') ? 'thoughts-return' : 'too-few-calls'
  }

  /** The sites at which a dropped thought still keeps rewrites off. Its own event may have left the window. */
  listDrops(): Drops[] {
    return [...this.seen]
      .filter(([site]) => this.isRecent(site, 'dropped_at'))
      .map(([, { event, count }]) => ({ event, count: Math.max(1, count) }))
  }

  private isRecent(site: string, field: 'returned_at' | 'dropped_at'): boolean {
    const countsFor = field === 'returned_at' ? RETURN_COUNTS_MS : DISTRUST_MS
    return this.now - (this.sites.get(site)?.[field] ?? -Infinity) < countsFor
  }
}

/** Whether the model's thinking is what kept this call from being rewritten. */
export const isHeldForThinking = ({ event, trace }: Call) => event.thoughts !== undefined && !trace.rewritable
