import type { TelemetryEvent, ThoughtTrace } from '../protocol/event'
import { type CachePolicy, DISTRUST_MS, type ThoughtEvidence } from '../protocol/manifest'
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../util/time'
import { type Call, each, type Steps } from './calls'

/**
 * After this many calls with no thought, a site where one call in ten carries one has a 4% chance of passing for
 * thought-free. Asking for more would cost every such site more uncut calls, and still not rule out a rare follow-up.
 */
const CALLS_OF_EVIDENCE = 30
/** A chat's first turns can all come at once, so the calls must span long enough for someone to have replied. */
const SPAN_OF_EVIDENCE_MS = 5 * MINUTE_MS
/** Evidence lapses this long after a site's last call, since the code behind the site may have changed. */
const EVIDENCE_LASTS_MS = 14 * DAY_MS
/** A chat with no system prompt makes a site of each conversation, so a site is listed only after this many calls. */
const CALLS_TO_LIST = 10
/** Keeps the manifest small. The busiest sites are listed. */
const MAX_SITES = 1024

interface Tally extends ThoughtEvidence {
  calls: number
  isUrgent: boolean
  /** The calls that count as evidence, and when the first of them was. */
  clean: number
  cleanSince: number
}

/** Rounding up to a day keeps the manifest from changing with every call. */
const toDayEnd = (ms: number) => Math.ceil(ms / DAY_MS) * DAY_MS

function count(tally: Tally, { carried, dropped, urgent }: ThoughtTrace, at: number, isObserved: boolean): void {
  tally.calls++
  tally.isUrgent ||= urgent === true
  if (dropped && at > (tally.dropped_at ?? 0)) tally.dropped_at = tally.stopped_at = at
  if (carried) {
    // Nothing was rewritten while observing, so no rewritten conversation can still be going on.
    if (urgent && tally.free_until && !isObserved) tally.stopped_at = Math.max(at, tally.stopped_at ?? 0)
    tally.returned_at = Math.max(toDayEnd(at), tally.returned_at ?? 0)
    if (isObserved) tally.observed_at = Math.max(Math.ceil(at / HOUR_MS) * HOUR_MS, tally.observed_at ?? 0)
    tally.free_until = undefined
    tally.clean = 0
  } else if (at - (tally.returned_at ?? -Infinity) >= DISTRUST_MS) {
    if (tally.clean++ === 0) tally.cleanSince = at
    const isEnough = tally.clean >= CALLS_OF_EVIDENCE && at - tally.cleanSince >= SPAN_OF_EVIDENCE_MS
    if (isEnough || at < (tally.free_until ?? 0))
      tally.free_until = Math.max(toDayEnd(at) + EVIDENCE_LASTS_MS, tally.free_until ?? 0)
  }
}

/** Finds, for each call site, whether thoughts come back there. What is known outlasts the events that showed it. */
export function* weighThoughts(
  events: TelemetryEvent[],
  current: CachePolicy['thoughts'],
  now: number,
): Steps<CachePolicy['thoughts']> {
  const known = new Map(Object.entries(current ?? {}))
  const tallies = new Map<string, Tally>()
  const openTally = (site: string) => {
    const tally = tallies.get(site) ?? { ...known.get(site), calls: 0, isUrgent: false, clean: 0, cleanSince: 0 }
    tallies.set(site, tally)
    return tally
  }
  for (const site of known.keys()) openTally(site)
  yield* each(events, ({ thoughts, timestamp, observed }) => {
    const at = Date.parse(timestamp)
    // An old thought has already been counted. Counting it on every run would undo the evidence gathered since.
    if (thoughts && !(thoughts.carried && now - at > DISTRUST_MS + DAY_MS))
      count(openTally(thoughts.site), thoughts, at, observed !== undefined)
  })

  const isInForce = ({ free_until = 0, returned_at = 0, dropped_at = 0 }: Tally) =>
    now < Math.max(free_until, returned_at + DISTRUST_MS, dropped_at + DISTRUST_MS)
  const listed = [...tallies]
    .filter(([site, tally]) => isInForce(tally) && (known.has(site) || tally.isUrgent || tally.calls >= CALLS_TO_LIST))
    .sort(([, a], [, b]) => b.calls - a.calls)
    .slice(0, MAX_SITES)
    .map(([site, { free_until, returned_at, stopped_at, dropped_at, observed_at }]) => [
      site,
      { free_until, returned_at, stopped_at, dropped_at, observed_at },
    ])
  return listed.length > 0 ? Object.fromEntries(listed) : undefined
}

/** Marks calls as rewritable where only the evidence was missing, since later calls like them will be rewritten. */
export function allowRewrites(calls: Call[], sites: CachePolicy['thoughts']): void {
  for (const { event, trace } of calls) {
    if (event.thoughts && !event.thoughts.carried && sites?.[event.thoughts.site]?.free_until) trace.rewritable = true
  }
}
