import type { TelemetryEvent } from '../../core/protocol/event'
import { type CachePolicy, DISTRUST_MS, type ThoughtEvidence } from '../../core/protocol/manifest'
import { type Call, each, type Steps } from '../optimizer/calls'
import type { Group } from './groups'

/** Why a call was not rewritten. */
type HoldReason = 'option' | 'no-follow-ups' | 'too-few-follow-ups' | 'thoughts-return' | 'thought-dropped'

/** What a site's calls show about its follow-ups. Counts are scaled up where the window is a sample. */
export interface Hold {
  reason: HoldReason
  calls: number
  withoutFollowUp: number
}

interface Drops {
  /** The site's latest event. */
  event: TelemetryEvent
  count: number
}

/** What is known about thoughts at each call site, from the window's events and from the manifest's older evidence. */
export class ThoughtHistory {
  private readonly sites: Map<string, ThoughtEvidence>
  private readonly seen = new Map<string, Drops>()
  private followedUp = new Set<Call>()

  constructor(
    published: CachePolicy['thoughts'],
    private readonly now: number,
  ) {
    this.sites = new Map(Object.entries(published ?? {}))
  }

  *read(events: TelemetryEvent[], calls: Call[]): Steps<void> {
    this.followedUp = yield* findFollowedUp(calls)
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

  /** `latest` is the group's last call that was held back. */
  explainHold({ calls }: Group, latest: Call, sampleRate: number): Hold {
    const withoutFollowUp = calls.filter((call) => !this.followedUp.has(call)).length
    return {
      reason: this.findReason(calls, latest, withoutFollowUp < calls.length),
      calls: Math.round(calls.length / sampleRate),
      withoutFollowUp: Math.round(withoutFollowUp / sampleRate),
    }
  }

  private findReason(calls: Call[], { event: { thoughts } }: Call, hasFollowUps: boolean): HoldReason {
    if (!thoughts) return 'option'
    if (this.hasRecentDrop(thoughts.site)) return 'thought-dropped'
    // One site can hold several prompts, and `singleTurn` would cover them all.
    if (calls.some(({ event }) => event.thoughts && this.sites.get(event.thoughts.site)?.returned_at))
      return 'thoughts-return'
    return hasFollowUps ? 'too-few-follow-ups' : 'no-follow-ups'
  }

  /** The sites at which a dropped thought still keeps rewrites off. Its own event may have left the window. */
  listDrops(): Drops[] {
    return [...this.seen]
      .filter(([site]) => this.hasRecentDrop(site))
      .map(([, { event, count }]) => ({ event, count: Math.max(1, count) }))
  }

  private hasRecentDrop(site: string): boolean {
    return this.now - (this.sites.get(site)?.dropped_at ?? -Infinity) < DISTRUST_MS
  }
}

/** Whether the model's thinking is what kept this call from being rewritten. */
export const isHeldForThinking = ({ event, trace }: Call) => event.thoughts !== undefined && !trace.rewritable

/** Finds the calls that a later call continues: it has more turns, and the earlier call's last block is among them. */
function* findFollowedUp(calls: Call[]): Steps<Set<Call>> {
  const byLastBlock = new Map<string, Call>()
  const followedUp = new Set<Call>()
  yield* each(calls, (call) => {
    const { blocks } = call.event
    for (const { hash } of call.trace.depth > 0 ? blocks.slice(0, -1) : []) {
      const earlier = byLastBlock.get(hash)
      if (earlier && earlier.trace.depth < call.trace.depth) followedUp.add(earlier)
    }
    const last = blocks.at(-1)
    if (last) byLastBlock.set(last.hash, call)
  })
  return followedUp
}
