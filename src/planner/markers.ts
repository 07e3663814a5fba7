import type { CacheRules } from '../models/types'
import { HEAD_FLAGS } from '../prompt/spans'
import type { Marker, Span, Ttl } from '../prompt/types'
import { SpanFlag } from '../protocol/event'
import { callerMarked, type Reach } from './reach'

export type MarkerReason = 'write' | 'read' | 'long-write' | 'previous-turn' | 'fork' | 'usual-rule'

export interface PlannedMarker extends Marker {
  reason: MarkerReason
}

/** Claude looks back 20 blocks from a marker. Cuts add blocks, so this keeps a margin. */
const SAFE_LOOKBACK = 11

/** Whether a marker on `from` finds an entry that ends on `to`. */
export const looksBackTo = (from: Span, to: Span, { caching }: CacheRules) =>
  from === to || (caching === 'markers' && from.tokens >= to.tokens && from.position - to.position <= SAFE_LOOKBACK)

/** A rough chance that some later call shares the prompt up to this stop and no further. */
function forkChance(stop: Span, next: Span | undefined): number {
  const endsHead = stop.flags & HEAD_FLAGS && !((next?.flags ?? 0) & HEAD_FLAGS)
  const endsTools = stop.flags & SpanFlag.tools && !((next?.flags ?? 0) & SpanFlag.tools)
  // After a pause, what was bought for longer is all that is left.
  const outlivesNext = stop.held === 'long' && next?.held !== 'long' && next !== undefined
  const byShape = endsHead || outlivesNext ? 0.3 : stop.flags & SpanFlag.cut ? 0.15 : endsTools ? 0.05 : 0
  const opening = stop.flags & (SpanFlag.system | SpanFlag.first) && !(stop.flags & SpanFlag.previousTurn) ? 0.01 : 0
  return (stop.forks > 0 ? 0.05 + stop.forks / (stop.seen + 1) : 0) + byShape + opening
}

/** The unmarked stop whose marker would save most beyond the marker before it, or -1. */
function bestFork(stops: Span[], end: number, isMarked: (at: number) => boolean): number {
  let [best, bestValue, covered] = [-1, 0, 0]
  for (let at = 0; at < end; at++) {
    const stop = stops[at] as Span
    if (isMarked(at)) {
      covered = stop.tokens
      continue
    }
    const value = forkChance(stop, stops[at + 1]) * (stop.tokens - covered)
    if (value > bestValue) [best, bestValue] = [at, value]
  }
  return best
}

/** Gives each chosen stop a TTL, such that TTLs never rise along the request. */
function withTtls(stops: Span[], chosen: Map<number, MarkerReason>, reach: Reach, renewLong: boolean) {
  const firstCallerShort = stops.findIndex((stop) => callerMarked(stop, SpanFlag.markedShort))
  const markers: PlannedMarker[] = []
  let long = false
  for (const [at, reason] of [...chosen].sort(([a], [b]) => b - a)) {
    const span = stops[at] as Span
    const renews = renewLong && at <= reach.anchor && span.held === 'long'
    long ||= at <= reach.long || (renews && (firstCallerShort < 0 || at < firstCallerShort))
    const ttl: Ttl = long ? 'long' : 'short'
    markers.unshift({ span, ttl, reason })
  }
  return markers
}

/** Spends `budget` markers: on the write's end, on what is to be read, on the long write's end, then on forks. */
export function placeMarkers(
  stops: Span[],
  reach: Reach,
  budget: number,
  rules: CacheRules,
  longAllowed: boolean,
): PlannedMarker[] {
  const chosen = new Map<number, MarkerReason>()
  const isMarked = (at: number) => chosen.has(at) || ((stops[at] as Span).flags & SpanFlag.callerMarked) !== 0
  const choose = (at: number, reason: MarkerReason) => {
    if (at >= 0 && at <= reach.short && chosen.size < budget && !isMarked(at)) chosen.set(at, reason)
  }
  const isFound = (at: number) => {
    const target = stops[at]
    return !target || stops.some((stop, from) => from >= at && isMarked(from) && looksBackTo(stop, target, rules))
  }

  choose(reach.short, reach.short === reach.anchor ? 'read' : 'write')
  // The last turn may have gone to another process, in which case only the request's shape shows where it ended.
  const previousTurn = stops.findLastIndex((stop) => stop.flags & SpanFlag.previousTurn)
  if (previousTurn > reach.anchor && !isFound(previousTurn)) choose(previousTurn, 'previous-turn')
  if (!isFound(reach.anchor)) choose(reach.anchor, 'read')
  choose(reach.long, 'long-write')
  while (chosen.size < budget) {
    const fork = bestFork(stops, reach.short, isMarked)
    if (fork < 0) break
    choose(fork, 'fork')
  }
  return withTtls(stops, chosen, reach, longAllowed)
}

/** What agent frameworks send: the last message, the system prompt and the tools, at the short TTL. */
export function usualMarkers(stops: Span[], budget: number): PlannedMarker[] {
  const lastOf = (flags: number) => stops.findLastIndex((stop) => stop.flags & flags && stop.paragraph === 0)
  const wanted = new Set([lastOf(~0), lastOf(SpanFlag.system), lastOf(SpanFlag.tools)])
  const free = [...wanted].filter((at) => at >= 0 && !((stops[at] as Span).flags & SpanFlag.callerMarked))
  const long = stops.findLastIndex((stop) => callerMarked(stop, SpanFlag.markedLong))
  const chosen = new Map<number, MarkerReason>(free.slice(0, Math.max(0, budget)).map((at) => [at, 'usual-rule']))
  return withTtls(stops, chosen, { anchor: -1, long, short: stops.length }, false)
}
