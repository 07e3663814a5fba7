import type { Span } from '../prompt/types'
import { SpanFlag } from '../protocol/event'
import { CONTINUATIONS_TO_CUT } from './candidates'
import type { Benefit } from './classes'

/** Indexes of stops, or -1: read through `anchor`, write long through `long`, then short through `short`. */
export interface Reach {
  anchor: number
  long: number
  short: number
}

export const callerMarked = (stop: Span, ttlFlag: number) =>
  (stop.flags & SpanFlag.callerMarked) !== 0 && (stop.flags & ttlFlag) !== 0

/** A long write is lost with the short-lived tokens under it, unless other traffic keeps those alive. */
function restsOnShortLived(stops: Span[], anchor: number): boolean {
  const last = stops.findLast((stop, at) => at <= anchor && stop.held === 'short')
  return last !== undefined && last.forks < CONTINUATIONS_TO_CUT - 1
}

/**
 * Chooses how far to write at each TTL, for the highest summed gain, in one pass. The caller's markers write
 * whatever Garner does, and TTLs may not rise along a request, so they bound the choice.
 */
export function chooseReach(
  stops: Span[],
  benefitAt: (index: number) => Benefit,
  premium: Benefit,
  longAllowed: boolean,
): Reach {
  const anchor = stops.findLastIndex((stop) => stop.entry === 'live')
  const lastCaller = stops.findLastIndex((stop) => stop.flags & SpanFlag.callerMarked)
  const lastCallerLong = stops.findLastIndex((stop) => callerMarked(stop, SpanFlag.markedLong))
  const firstCallerShort = stops.findIndex((stop) => callerMarked(stop, SpanFlag.markedShort))
  const lastPending = stops.findLastIndex((stop) => stop.entry === 'pending')
  const mayGoLong = longAllowed && !restsOnShortLived(stops, anchor)
  const longLimit = !mayGoLong ? -1 : firstCallerShort < 0 ? stops.length : firstCallerShort - 1

  const best = { anchor, long: lastCallerLong, short: anchor }
  let bestGain = lastCaller > anchor ? -Infinity : 0
  let [shortGain, longGain, bestLongGain, longEnd] = [0, 0, 0, lastCallerLong]
  for (let at = anchor + 1; at < stops.length; at++) {
    const tokens = (stops[at] as Span).tokens - (stops[at - 1]?.tokens ?? 0)
    // A call in flight is already writing these tokens, so a second write buys nothing.
    const benefit = at <= lastPending ? { short: 0, long: 0 } : benefitAt(at)
    shortGain += tokens * (benefit.short - premium.short)
    if (at > lastCallerLong) longGain += tokens * (benefit.long - premium.long)
    if (at <= longLimit && longGain > bestLongGain) [bestLongGain, longEnd] = [longGain, at]
    if (at >= lastCaller && shortGain + bestLongGain > bestGain) {
      bestGain = shortGain + bestLongGain
      best.long = longEnd
      best.short = at
    }
  }
  return best
}
