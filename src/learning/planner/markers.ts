import { SpanFlag } from '../../core/protocol/event'
import type { CacheRules } from '../../vendors/models/types'
import { HEAD_FLAGS } from '../../vendors/prompt/spans'
import type { Marker, Span } from '../../vendors/prompt/types'
import { listUsualMarkers } from '../cache/usual-rule'
import { type Benefit, type CallTraits, getWritePremiums } from './classes'
import type { FixedMarker } from './rewrites'
import { callerMarked, chooseWriteRange, type WriteRange } from './write-range'

export type MarkerReason = 'write' | 'read' | 'long-write' | 'previous-turn' | 'fork' | 'usual-rule' | 'repeat'

export interface PlannedMarker extends Marker {
  reason: MarkerReason
}

/** The reason for each candidate's marker, by the candidate's index. */
type Chosen = (MarkerReason | undefined)[]

/** Claude finds an entry only within 20 blocks of a marker. Up to 8 of those may be added by cuts. */
const SAFE_LOOKBACK = 11

/** Whether a marker on `from` finds an entry that ends on `to`. */
export const looksBackTo = (from: Span, to: Span, { caching }: CacheRules) =>
  from === to || (caching === 'markers' && from.tokens >= to.tokens && from.position - to.position <= SAFE_LOOKBACK)

/**
 * A rough chance that a later call shares the prompt up to this candidate and then diverges. It only ranks places for
 * spare markers, so the order of the numbers matters more than their size: forks that were seen count most, then the
 * head's end, a cut, the tools' end, and last any other block of the opening.
 */
function estimateForkChance(candidate: Span, next: Span | undefined): number {
  const endsHead = candidate.flags & HEAD_FLAGS && !((next?.flags ?? 0) & HEAD_FLAGS)
  const endsTools = candidate.flags & SpanFlag.tools && !((next?.flags ?? 0) & SpanFlag.tools)
  // After a pause only the part with the long TTL is left, and a read needs a marker at its end.
  const outlivesNext = candidate.held === 'long' && next?.held !== 'long' && next !== undefined
  const byShape = endsHead || outlivesNext ? 0.3 : candidate.flags & SpanFlag.cut ? 0.15 : endsTools ? 0.05 : 0
  const opening =
    candidate.flags & (SpanFlag.system | SpanFlag.first) && !(candidate.flags & SpanFlag.previousTurn) ? 0.01 : 0
  return (candidate.forks > 0 ? 0.05 + candidate.forks / (candidate.seen + 1) : 0) + byShape + opening
}

/** Finds the unmarked candidate whose marker would save most beyond the marker before it, or gives -1. */
function findBestFork(candidates: Span[], end: number, isMarked: (at: number) => boolean): number {
  let best = -1
  let bestValue = 0
  let covered = 0
  for (let at = 0; at < end; at++) {
    const candidate = candidates[at] as Span
    if (isMarked(at)) {
      covered = candidate.tokens
      continue
    }
    const value = estimateForkChance(candidate, candidates[at + 1]) * (candidate.tokens - covered)
    if (value > bestValue) {
      best = at
      bestValue = value
    }
  }
  return best
}

/** Vendors refuse a long TTL after a short one, so every marker ahead of a long marker is made long too. */
function assignTtls(candidates: Span[], chosen: Chosen, range: WriteRange, renewLong: boolean) {
  const firstCallerShort = candidates.findIndex((candidate) => callerMarked(candidate, SpanFlag.markedShort))
  const markers: PlannedMarker[] = []
  let long = false
  for (let at = candidates.length - 1; at >= 0; at--) {
    const reason = chosen[at]
    if (!reason) continue
    const span = candidates[at] as Span
    const renews = renewLong && at <= range.readEnd && span.held === 'long'
    long ||= at <= range.longEnd || (renews && (firstCallerShort < 0 || at < firstCallerShort))
    markers.push({ span, ttl: long ? 'long' : 'short', reason })
  }
  return markers.reverse()
}

/** Spends `budget` markers in order of worth: the write's end, what is to be read, the long write's end, forks. */
function placeMarkers(
  candidates: Span[],
  range: WriteRange,
  budget: number,
  rules: CacheRules,
  longAllowed: boolean,
): PlannedMarker[] {
  const chosen: Chosen = new Array(candidates.length)
  let spent = 0
  const isMarked = (at: number) =>
    chosen[at] !== undefined || ((candidates[at] as Span).flags & SpanFlag.callerMarked) !== 0
  const choose = (at: number, reason: MarkerReason) => {
    if (at < 0 || at > range.shortEnd || spent >= budget || isMarked(at)) return
    chosen[at] = reason
    spent++
  }
  const isFound = (at: number) => {
    if (at < 0) return true
    for (let from = at; from < candidates.length; from++)
      if (isMarked(from) && looksBackTo(candidates[from] as Span, candidates[at] as Span, rules)) return true
    return false
  }

  choose(range.shortEnd, range.shortEnd === range.readEnd ? 'read' : 'write')
  // The last turn may have gone to another process, in which case only the request's shape shows where it ended.
  const previousTurn = candidates.findLastIndex((candidate) => candidate.flags & SpanFlag.previousTurn)
  if (previousTurn > range.readEnd && !isFound(previousTurn)) choose(previousTurn, 'previous-turn')
  if (!isFound(range.readEnd)) choose(range.readEnd, 'read')
  choose(range.longEnd, 'long-write')
  while (spent < budget) {
    const fork = findBestFork(candidates, range.shortEnd, isMarked)
    if (fork < 0) break
    choose(fork, 'fork')
  }
  return assignTtls(candidates, chosen, range, longAllowed)
}

function placeUsualMarkers(candidates: Span[], budget: number): PlannedMarker[] {
  const free = listUsualMarkers(candidates).filter(({ flags }) => !(flags & SpanFlag.callerMarked))
  const longEnd = candidates.findLastIndex((candidate) => callerMarked(candidate, SpanFlag.markedLong))
  const chosen: Chosen = new Array(candidates.length)
  for (const span of free.slice(0, budget)) chosen[candidates.indexOf(span)] = 'usual-rule'
  return assignTtls(candidates, chosen, { readEnd: -1, longEnd, shortEnd: candidates.length }, false)
}

interface Choice {
  /** How many markers may be added. */
  budget: number
  longAllowed: boolean
  /** The expected benefit of writing each candidate. Without it, the usual rule applies. */
  benefitAt: ((index: number) => Benefit) | undefined
}

/** Chooses a call's markers. The optimizer's replay calls this too, so that it judges what would really be sent. */
export function decideMarkers(candidates: Span[], { rules }: CallTraits, choice: Choice): PlannedMarker[] {
  const { budget, longAllowed, benefitAt } = choice
  if (budget <= 0 || candidates.length === 0) return []
  if (!benefitAt) return placeUsualMarkers(candidates, budget)
  const range = chooseWriteRange(candidates, benefitAt, getWritePremiums(rules), longAllowed)
  return placeMarkers(candidates, range, budget, rules, longAllowed)
}

/** The markers of an earlier request, which this one must repeat whatever they cost. */
export const repeatMarkers = (spans: Span[], markers: FixedMarker[]): PlannedMarker[] =>
  markers.flatMap(([position, offset, ttl]) => {
    const span = spans.find((each) => each.position === position && each.offset === offset)
    return span ? [{ span, ttl, reason: 'repeat' }] : []
  })
