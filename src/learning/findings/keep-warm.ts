import type { Span } from '../../vendors/prompt/types'
import type { Call, Steps } from '../optimizer/calls'
import { getWritePremiums } from '../planner/classes'
import type { Occurrence } from './causes'
import type { Group } from './groups'
import { computeInputCost, describePlace, isBlockEnd, sum } from './measures'
import { CALLS_TO_LEARN, type Causes, deductSaving, LEAST_CALLS, type WhatIf } from './what-if'

interface SiteEvidence {
  group: Group
  causes: Causes
  whatIf: WhatIf
  tokenScale: number
  /** The site has `CALLER_MARKERS_KEPT`, whose saving must not be promised again. */
  replacesMarkers: boolean
  /** Whether these occurrences would be reported. */
  isReported(occurrences: Occurrence[]): boolean
}

const lacksPings = ({ trace }: Call) => trace.pings === 'off'

/** Only a process that outlives a pause can ping through it, so its own idle time is what counts. */
const findResumed = ({ spans, trace }: Call) =>
  spans.findLast((span) => isBlockEnd(span) && span.idle > trace.rules.short.seconds)

const computeLongPremium = ({ usage, trace }: Call) =>
  usage?.cache_write_long_tokens ? usage.cache_write_long_tokens * getWritePremiums(trace.rules).long : 0

/** What `keepWarm` would have saved at one site after paying for its pings, spread over the calls that ended a pause. */
export function* priceMissingPings(site: SiteEvidence): Steps<Occurrence[]> {
  const { group, causes, whatIf, tokenScale, replacesMarkers } = site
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
  const expired = sum(causes.get('EXPIRED_IN_PAUSE') ?? [], ({ call, cost }) => (lacksPings(call) ? cost : 0))
  const most = expired + sum(calls, computeLongPremium) / tokenScale
  if (!site.isReported(spread(most))) return []

  const addBills = (some: Call[]) => sum(some, (call) => computeInputCost(call, tokenScale))
  const billed = addBills(replayed)
  function* compare(replacesMarkers: boolean) {
    const without = Math.min(billed, yield* whatIf.price(replayed, { replacesMarkers }))
    return without - (yield* whatIf.price(replayed, { replacesMarkers, keepsWarm: true }))
  }
  const saving = Math.min(yield* compare(false), replacesMarkers ? yield* compare(true) : Infinity)
  const scaled = (saving / billed) * addBills(calls) * (1 - CALLS_TO_LEARN / calls.length)
  return scaled > 0 ? spread(Math.min(most, scaled)) : []
}

export const deductPingSaving = (causes: Causes, saving: number) =>
  deductSaving(causes, saving, ['EXPIRED_IN_PAUSE', 'UNREAD_WRITES'], ({ call, cost }) => (lacksPings(call) ? cost : 0))
