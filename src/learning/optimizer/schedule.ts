import type { TelemetryEvent } from '../../core/protocol/event'
import type { OptimizationOutcome } from '../../core/protocol/optimization'
import { MINUTE_MS } from '../../core/util/time'
import { countPromptTokens } from '../../vendors/models/cost'
import { findPlannedUsage } from './calls'

/** A run's time and memory grow with its events, so it reads this many at most. Heavier traffic is sampled to fit. */
export const WINDOW_EVENTS = 4000

/** Replayed costs within this share of each other are a tie. The newer policy wins it, as it has seen more traffic. */
export const TIE = 0.002

/** The conditions under which a run that is due may be postponed. */
const STEADY = {
  /** A run on fewer events than this may have missed something, and is cheap to repeat. */
  leastWindow: 200,
  /** At this many calls a minute, a shared prefix never expires. Slower traffic has pauses to learn from. */
  leastCallsAMinute: 10,
  /** Each event must be read by a run before it leaves the window. */
  mostNewEvents: WINDOW_EVENTS / 2,
  longestWaitMs: 30 * MINUTE_MS,
  /** A call is served well if it read nearly all of its prompt, and wrote almost none of it. */
  leastReadShare: 0.9,
  mostWrittenShare: 0.02,
  /** Any vendor misses now and then. */
  mostMissedShare: 0.02,
}

/** A run is postponed only after this many runs in a row have found nothing to gain. */
export const STEADY_RUNS = 2

export interface RunBacklog {
  /** Events that have entered the window since the last run. */
  newEvents: number
  /** Events that the last run read: 0 before the first. */
  windowEvents: number
  elapsedMs: number
  /** New events that may start or end a nomination. */
  nominable?: number
  /** The share of all conversations that enter the window. */
  sampleRate?: number
}

/**
 * A run reads the whole window, so it waits until a share of the window is new. The work per event is then constant,
 * and runs come quickly while there is little history, when they matter most. The less that is new, the longer it
 * waits, but a possible nomination waits only minutes and no event waits more than six hours.
 */
export function isRunDue({ newEvents, windowEvents, elapsedMs, nominable = 0 }: RunBacklog): boolean {
  if (newEvents === 0) return false
  if (windowEvents === 0) return true
  const newShare = newEvents / windowEvents
  return (
    (newShare >= 0.1 && elapsedMs >= MINUTE_MS / 4) ||
    (newShare >= 0.025 && elapsedMs >= 5 * MINUTE_MS) ||
    (nominable > 0 && elapsedMs >= 3 * MINUTE_MS) ||
    elapsedMs >= 360 * MINUTE_MS
  )
}

/** A run may be put off only under heavy traffic, never for long, and never ahead of a nomination. */
export function mayPutOff({ newEvents, windowEvents, elapsedMs, nominable = 0, sampleRate = 1 }: RunBacklog): boolean {
  const isHeavy = newEvents / sampleRate >= (STEADY.leastCallsAMinute * elapsedMs) / MINUTE_MS
  const isRecent = newEvents < Math.min(windowEvents, STEADY.mostNewEvents) && elapsedMs < STEADY.longestWaitMs
  return isHeavy && isRecent && windowEvents >= STEADY.leastWindow && nominable === 0
}

/** Whether learning has stopped paying: each of the latest runs' policies only tied with the one before it. */
export function hasStoppedGaining(latest: Pick<OptimizationOutcome, 'simulated'>[]): boolean {
  return (
    latest.length >= STEADY_RUNS &&
    latest.every(({ simulated }) => !simulated || simulated.current <= simulated.candidate * (1 + TIE))
  )
}

/** A replay does not judge what was learned about pauses, so a call with `keepWarm` may always have more to teach. */
function isServedWell(event: TelemetryEvent): boolean {
  const usage = findPlannedUsage(event)
  if (!usage || event.trace?.pings === 'on') return false
  const prompt = countPromptTokens(usage)
  return (
    usage.cache_read_tokens >= STEADY.leastReadShare * prompt &&
    usage.cache_write_tokens <= STEADY.mostWrittenShare * prompt
  )
}

/** A new prompt, a pause, a missing cut and a failing vendor all show as calls that read little from the cache. */
export function areServedWell(events: TelemetryEvent[]): boolean {
  const missed = events.filter((event) => !event.failed && !isServedWell(event))
  return missed.length <= STEADY.mostMissedShare * events.length
}
