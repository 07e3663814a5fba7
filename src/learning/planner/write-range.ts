import { SpanFlag } from '../../core/protocol/event'
import type { Span } from '../../vendors/prompt/types'
import { FORKS_TO_CUT } from './candidates'
import type { Benefit } from './classes'

/** Candidates' indexes, or -1. A call reads through `readEnd`, writes long through `longEnd`, then writes short. */
export interface WriteRange {
  readEnd: number
  longEnd: number
  shortEnd: number
}

export const callerMarked = (candidate: Span, ttlFlag: number) =>
  (candidate.flags & SpanFlag.callerMarked) !== 0 && (candidate.flags & ttlFlag) !== 0

/** A long write is useless once the short-lived tokens ahead of it expire, unless other calls keep those alive. */
function restsOnShortLived(candidates: Span[], readEnd: number): boolean {
  const last = candidates.findLast((candidate, at) => at <= readEnd && candidate.held === 'short')
  return last !== undefined && last.forks < FORKS_TO_CUT
}

/** Finds the cache's entries and the caller's markers, in one pass. Each is a candidate's index, or -1. */
function findLandmarks(candidates: Span[]) {
  const found = { readEnd: -1, lastPending: -1, lastCaller: -1, lastCallerLong: -1, firstCallerShort: -1 }
  for (let at = 0; at < candidates.length; at++) {
    const { entry, flags } = candidates[at] as Span
    if (entry === 'live') found.readEnd = at
    if (entry === 'pending') found.lastPending = at
    if (!(flags & SpanFlag.callerMarked)) continue
    found.lastCaller = at
    if (flags & SpanFlag.markedLong) found.lastCallerLong = at
    if (flags & SpanFlag.markedShort && found.firstCallerShort < 0) found.firstCallerShort = at
  }
  return found
}

/**
 * Chooses how far to write at each TTL, so that the sum of tokens × (benefit − premium) is highest. The caller's
 * markers limit the choice, because they write whatever Garner does and no long TTL may follow a short one.
 */
export function chooseWriteRange(
  candidates: Span[],
  benefitAt: (index: number) => Benefit,
  premium: Benefit,
  longAllowed: boolean,
): WriteRange {
  const { readEnd, lastPending, lastCaller, lastCallerLong, firstCallerShort } = findLandmarks(candidates)
  const mayGoLong = longAllowed && !restsOnShortLived(candidates, readEnd)
  const longLimit = !mayGoLong ? -1 : firstCallerShort < 0 ? candidates.length : firstCallerShort - 1

  const best = { readEnd, longEnd: lastCallerLong, shortEnd: readEnd }
  let bestGain = lastCaller > readEnd ? -Infinity : 0
  let shortGain = 0
  let longGain = 0
  let bestLongGain = 0
  let longEnd = lastCallerLong
  for (let at = readEnd + 1; at < candidates.length; at++) {
    const tokens = (candidates[at] as Span).tokens - (candidates[at - 1]?.tokens ?? 0)
    // A call in flight is already writing these tokens, so a second write buys nothing.
    const benefit = at <= lastPending ? { short: 0, long: 0 } : benefitAt(at)
    shortGain += tokens * (benefit.short - premium.short)
    if (at > lastCallerLong) longGain += tokens * (benefit.long - premium.long)
    if (at <= longLimit && longGain > bestLongGain) {
      bestLongGain = longGain
      longEnd = at
    }
    if (at >= lastCaller && shortGain + bestLongGain > bestGain) {
      bestGain = shortGain + bestLongGain
      best.longEnd = longEnd
      best.shortEnd = at
    }
  }
  return best
}
