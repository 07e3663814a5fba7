import { type MemoTrace, REPEATS_TO_NOTE, type TelemetryEvent } from '../core/protocol/event'
import { sha256 } from '../core/util/sha256'
import { HOUR_MS } from '../core/util/time'
import { isLargeEnough, reportsDifference } from '../learning/memo/nomination-rules'
import { WINDOW_EVENTS } from '../learning/optimizer/schedule'

/** The sample rate is halved at most this often, which keeps one conversation in a billion. */
const MAX_HALVINGS = 30
/** When a request's answers differ, one in this many of its calls is kept, so that the window always shows it. */
const KEEP_DIFFERING_EVERY = 64

/** A uniform 53-bit number that a conversation's events share. */
const readThread = (event: TelemetryEvent) =>
  Math.floor(event.trace?.thread ?? Number.parseInt(sha256(event.event_id).slice(0, 13), 16) * 2)

/** Conversations are sampled whole: the window keeps those whose thread number is below this limit. */
export const threadLimit = (halvings: number) => 2 ** (53 - halvings)

/** Whether this is one of the few calls of its request that decide whether the request is memoized. */
function isEvidence(memo: MemoTrace | undefined): memo is MemoTrace {
  if (!memo || memo.sampling === 'deliberate') return false
  const isNoted = memo.repeats >= REPEATS_TO_NOTE.least && memo.repeats <= REPEATS_TO_NOTE.most
  return isNoted || (reportsDifference(memo) && memo.repeats % KEEP_DIFFERING_EVERY === 0)
}

/** Whether the optimizer should run soon, because this call may start or end memoization, or stop rewrites. */
export function isUrgent({ memo, usage, thoughts }: TelemetryEvent): boolean {
  if (thoughts?.urgent) return true
  if (!isEvidence(memo) || !isLargeEnough(usage)) return false
  const isPlain = memo.answer !== null && !reportsDifference(memo)
  return memo.active ? !isPlain : memo.answer !== null
}

/**
 * Returns what the window keeps of an event, if anything. An event from outside the sample is kept only as evidence on
 * memoization or thinking blocks, and loses its trace so that it does not bias what is learned about markers.
 */
export function sampleEvent(event: TelemetryEvent, halvings: number) {
  const thread = readThread(event)
  const { memo, trace } = event
  const stopsRewrites = event.thoughts?.urgent === true
  // Thread 0 is in every sample, so a later halving can't drop the report that answers differ.
  if (thread < threadLimit(halvings)) return { event, thread: isEvidence(memo) && reportsDifference(memo) ? 0 : thread }
  if (!isEvidence(memo) && !stopsRewrites) return undefined
  return { event: { ...event, site: trace?.site, trace: undefined }, thread: 0 }
}

/** How far back the window should reach, for the optimizer to see whether long writes pay. */
export function wantedSpanMs(event: TelemetryEvent): number {
  const long = event.trace?.rules.long
  return long ? Math.round(4 * long.seconds * 1000) : 4 * HOUR_MS
}

interface WindowCounts {
  /** Sampled events within the wanted span, and how many of them half the rate would keep. */
  recent: number
  recentAtHalfRate: number
  /** Whether the sample rate has been unchanged for the whole span, so that `recent` reflects it. */
  settled: boolean
}

export function chooseHalvings(halvings: number, { recent, recentAtHalfRate, settled }: WindowCounts): number {
  if (recent > WINDOW_EVENTS) {
    // Where one conversation is nearly all the traffic, halving would empty the window or free nothing.
    const keptShare = recentAtHalfRate / recent
    return keptShare >= 1 / 8 && keptShare <= 7 / 8 ? Math.min(halvings + 1, MAX_HALVINGS) : halvings
  }
  if (!settled) return halvings
  // A rate that filled the window would soon be halved again, so it rises only until the window is three quarters full.
  const doublings = Math.floor(Math.log2((0.75 * WINDOW_EVENTS) / Math.max(recent, 1)))
  return Math.max(0, halvings - Math.max(0, doublings))
}
