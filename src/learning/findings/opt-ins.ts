/** Prices the options that a call site could turn on and has not: `callerMarkers: 'replace'` and `keepWarm`. */

import type { Finding, FindingCode } from '../../core/protocol/insights'
import { sum } from '../../core/util/numbers'
import type { Span } from '../../vendors/prompt/types'
import type { Call, Steps } from '../optimizer/calls'
import { computePremiumPaid } from '../optimizer/vendor-check'
import { getWritePremiums } from '../planner/classes'
import type { Group } from './groups'
import { computeInputCost, describePlace, isBlockEnd, measureScale } from './measures'
import { FAULTS, type Occurrence } from './waste'
import { isCallers, type WhatIf } from './what-if'

/** A replay knows its policy from the start, but Garner needs about this many calls to learn. They are discounted. */
const CALLS_TO_LEARN = 15
/** With fewer calls, too few would be left after that discount to show a saving. */
const LEAST_CALLS = 20
/** Better markers could avoid the whole cost of these findings. Of any other they avoid only the write premium. */
const MARKERS_CAN_AVOID: FindingCode[] = ['UNREAD_WRITES', 'EXPIRED_IN_PAUSE', 'UNEXPLAINED']

type Causes = ReadonlyMap<FindingCode, Occurrence[]>

interface SiteEvidence {
  group: Group
  causes: Causes
  whatIf: WhatIf
  tokenScale: number
  /** Gives undefined where these occurrences are not worth reporting. */
  buildFinding(occurrences: Occurrence[]): Finding | undefined
}

const hasCallerMarkers = ({ spans }: Call) => spans.some(isCallers)

/** What `callerMarkers: 'replace'` would have saved at one site, spread over its marked calls by their bills. */
function* priceKeptMarkers({ group, causes, whatIf, tokenScale, buildFinding }: SiteEvidence): Steps<Occurrence[]> {
  const marked = group.calls.filter(hasCallerMarkers)
  const replayed = marked.filter(whatIf.covers)
  if (replayed.length < LEAST_CALLS) return []
  const billed = sum(replayed, (call) => computeInputCost(call, tokenScale))
  const kept = yield* whatIf.price(replayed, {})
  // In a sample, shared prefixes seem to miss more often than they did, so the real bill caps the replayed cost.
  const saving = Math.min(kept, billed) - (yield* whatIf.price(replayed, { replacesMarkers: true }))
  // Garner would stop paying to write behind a fault, but that cost is the fault's, and ends with it.
  const faults = [...causes].flatMap(([code, own]) => (FAULTS.has(code) && buildFinding(own) ? own : []))
  const ofFaults = sum(
    faults.filter(({ call }) => whatIf.covers(call)),
    (fault) => Math.max(findAvoidableByMarkers(fault), findTrimmedPremium(fault, tokenScale)),
  )
  const share = ((saving - ofFaults) / billed) * (1 - CALLS_TO_LEARN / marked.length)
  if (!(share > 0)) return []
  return marked.map((call) => ({
    call,
    code: 'CALLER_MARKERS_KEPT',
    place: describePlace(call, call.spans.findLast(isCallers) as Span),
    cost: share * computeInputCost(call, tokenScale),
  }))
}

function findAvoidableByMarkers({ call, code, cost, price = 1 }: Occurrence): number {
  if (!hasCallerMarkers(call)) return 0
  // Where the caller's markers leave none free, replacing them would let Garner cache the text ahead of a change.
  const needsMarker = code === 'CHANGING_PREFIX' && call.trace.free_markers <= 0
  return MARKERS_CAN_AVOID.includes(code) || needsMarker
    ? cost
    : (cost * (price - 1)) / (price - call.trace.rules.readPrice)
}

/** Where history is trimmed, the write of the newest turn is wasted too, since the next trim displaces it. */
function findTrimmedPremium({ call, code }: Occurrence, tokenScale: number): number {
  if (code !== 'TRIMMED_HISTORY' || !call.usage || !hasCallerMarkers(call)) return 0
  return computePremiumPaid(call.usage, call.trace.rules) / measureScale(call, tokenScale)
}

const lacksPings = ({ trace }: Call) => trace.pings === 'off'

const findAvoidableByPings = ({ call, cost }: Occurrence) => (lacksPings(call) ? cost : 0)

/** Finds a prefix that the same process sent again after a pause, and so could have pinged. */
const findResumed = ({ spans, trace }: Call) =>
  spans.findLast((span) => isBlockEnd(span) && span.idle > trace.rules.short.seconds)

const computeLongPremium = ({ usage, trace }: Call) =>
  usage?.cache_write_long_tokens ? usage.cache_write_long_tokens * getWritePremiums(trace.rules).long : 0

/** What `keepWarm` would have saved at one site after paying for its pings, spread over the calls that ended a pause. */
function* priceMissingPings(site: SiteEvidence, hasMarkerFinding: boolean): Steps<Occurrence[]> {
  const { group, causes, whatIf, tokenScale } = site
  const calls = group.last.trace.pings === 'on' ? [] : group.calls.filter(lacksPings)
  const replayed = calls.filter(whatIf.covers)
  if (replayed.length < LEAST_CALLS) return []
  const resumed = calls.filter(findResumed)
  const spread = (saving: number): Occurrence[] =>
    resumed.map((call) => {
      const place = describePlace(call, findResumed(call) as Span)
      return { call, code: 'KEEP_WARM_OFF', place, cost: saving / resumed.length }
    })

  // Pings save only what expired, and what was paid for the long TTL. Where that is too little, no replay is needed.
  const expired = sum(causes.get('EXPIRED_IN_PAUSE') ?? [], findAvoidableByPings)
  const most = expired + sum(calls, computeLongPremium) / tokenScale
  if (!site.buildFinding(spread(most))) return []

  const addBills = (some: Call[]) => sum(some, (call) => computeInputCost(call, tokenScale))
  const billed = addBills(replayed)
  function* compare(replacesMarkers: boolean) {
    const without = Math.min(billed, yield* whatIf.price(replayed, { replacesMarkers }))
    return without - (yield* whatIf.price(replayed, { replacesMarkers, keepsWarm: true }))
  }
  // What replacing the markers would save has been reported already, and must not be promised again.
  const saving = Math.min(yield* compare(false), hasMarkerFinding ? yield* compare(true) : Infinity)
  const scaled = (saving / billed) * addBills(calls) * (1 - CALLS_TO_LEARN / calls.length)
  return scaled > 0 ? spread(Math.min(most, scaled)) : []
}

/** Takes an option's saving out of a site's other causes, in the order of `codes`, so no dollar is counted twice. */
function deductSaving(
  causes: Causes,
  savings: Occurrence[],
  codes: Iterable<FindingCode>,
  findAvoidable: (occurrence: Occurrence) => number,
): void {
  let left = sum(savings, ({ cost }) => cost)
  for (const code of codes) {
    const own = causes.get(code) ?? []
    const avoidable = sum(own, findAvoidable)
    if (!(avoidable > 0)) continue
    const share = Math.min(1, left / avoidable)
    for (const occurrence of own) occurrence.cost -= share * findAvoidable(occurrence)
    left -= share * avoidable
  }
}

/** Gives the site's findings on both options, and reduces `site.causes` by what those would save. */
export function* reportOptIns(site: SiteEvidence): Steps<(Finding | undefined)[]> {
  const { causes } = site
  const kept = yield* priceKeptMarkers(site)
  const markerFinding = site.buildFinding(kept)
  if (markerFinding) deductSaving(causes, kept, MARKERS_CAN_AVOID, findAvoidableByMarkers)
  const unpinged = yield* priceMissingPings(site, markerFinding !== undefined)
  const pingFinding = site.buildFinding(unpinged)
  if (pingFinding) deductSaving(causes, unpinged, ['EXPIRED_IN_PAUSE', 'UNREAD_WRITES'], findAvoidableByPings)
  return [markerFinding, pingFinding]
}
