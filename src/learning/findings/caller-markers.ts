import type { FindingCode } from '../../core/protocol/insights'
import type { Span } from '../../vendors/prompt/types'
import type { Call, Steps } from '../optimizer/calls'
import type { Occurrence } from './causes'
import { computeInputCost, computeUnreadPrice, describePlace, sum } from './measures'
import { CALLS_TO_LEARN, type Causes, deductSaving, isCallers, LEAST_CALLS, type WhatIf } from './what-if'

/** Better markers could avoid the whole cost of these findings. Of any other they avoid only the write premium. */
const MARKERS_CAN_AVOID: FindingCode[] = ['UNREAD_WRITES', 'EXPIRED_IN_PAUSE']

const hasCallerMarkers = ({ spans }: Call) => spans.some(isCallers)

/** What `callerMarkers: 'replace'` would have saved at one site, spread over its marked calls by their bills. */
export function* priceKeptMarkers(calls: Call[], whatIf: WhatIf, tokenScale: number): Steps<Occurrence[]> {
  const marked = calls.filter(hasCallerMarkers)
  const replayed = marked.filter(whatIf.covers)
  if (replayed.length < LEAST_CALLS) return []
  const billed = sum(replayed, (call) => computeInputCost(call, tokenScale))
  const kept = yield* whatIf.price(replayed, {})
  // In a sample, shared prefixes seem to miss more often than they did, so the real bill caps the replayed cost.
  const saving = Math.min(kept, billed) - (yield* whatIf.price(replayed, { replacesMarkers: true }))
  const share = (saving / billed) * (1 - CALLS_TO_LEARN / marked.length)
  if (!(share > 0)) return []
  return marked.map((call) => ({
    call,
    code: 'CALLER_MARKERS_KEPT',
    place: describePlace(call, call.spans.findLast(isCallers) as Span),
    cost: share * computeInputCost(call, tokenScale),
  }))
}

function findAvoidable({ call, code, cost }: Occurrence): number {
  if (!hasCallerMarkers(call)) return 0
  const price = computeUnreadPrice(call)
  return MARKERS_CAN_AVOID.includes(code) ? cost : (cost * (price - 1)) / (price - call.trace.rules.readPrice)
}

export const deductMarkerSaving = (causes: Causes, saving: number) =>
  deductSaving(causes, saving, new Set([...MARKERS_CAN_AVOID, ...causes.keys()]), findAvoidable)
