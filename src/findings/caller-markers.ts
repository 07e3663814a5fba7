import { type Call, each, type Steps } from '../optimizer/calls'
import { learn } from '../optimizer/learn'
import { replay } from '../optimizer/replay'
import { adoptCuts, measureSharing } from '../optimizer/sharing'
import { buildTraffic } from '../optimizer/traffic'
import { getShortestCandidate, takesMarkers } from '../planner/candidates'
import { MARKED_FLAGS } from '../prompt/spans'
import type { Span } from '../prompt/types'
import { SpanFlag, type TelemetryEvent } from '../protocol/event'
import type { FindingCode } from '../protocol/insights'
import type { Occurrence } from './causes'
import { computeInputCost, computeUnreadPrice, describePlace, sum } from './measures'

/** This finding learns two policies, so it replays only a quarter of a full window and scales up the result. */
const MOST_CALLS = 1000
/** A replay knows its policy from the start, but Garner needs about this many calls to learn. They are discounted. */
const CALLS_TO_LEARN = 15
/** With fewer marked calls, too few would be left after that discount to show a saving. */
const LEAST_CALLS = 20
/** Better markers could avoid the whole cost of these findings. Of any other they avoid only the write premium. */
const MARKERS_CAN_AVOID: FindingCode[] = ['UNREAD_WRITES', 'EXPIRED_IN_PAUSE']

/** Each call's simulated input cost, in estimated tokens at the input price. */
type Costs = Map<TelemetryEvent, number>
export type Comparison = Record<'kept' | 'replaced', Costs>

const isCallers = ({ flags }: Span) => (flags & SpanFlag.callerMarked) !== 0
const hasCallerMarkers = ({ spans }: Call) => spans.some(isCallers)

/** A replay redraws the spans that it is given, so it gets copies. */
const copyCall = (call: Call): Call => ({ ...call, spans: call.spans.map((span) => ({ ...span })) })

function dropCallerMarkers(call: Call): Call {
  const free_markers = call.trace.free_markers + call.spans.filter(isCallers).length
  const spans = call.spans.map((span) => ({ ...span, flags: span.flags & ~(MARKED_FLAGS | SpanFlag.callerMarked) }))
  return { ...call, spans, trace: { ...call.trace, free_markers } }
}

function* simulate(calls: Call[], cuts: ReadonlySet<number>, shortest: number, now: number): Steps<Costs> {
  const traffic = yield* buildTraffic(calls, cuts, shortest)
  const costs: Costs = new Map()
  yield* replay(traffic, yield* learn(traffic, now), now, ({ visit, cost }) => costs.set(visit.call.event, cost))
  return costs
}

/**
 * Replays the newest calls with the callers' markers and without them. Each side learns its own policy, so that the
 * markers are not blamed for the replay's errors, or for a gain that comes from learning alone.
 */
export function* compareMarkers(all: Call[], tokenScale: number, now: number): Steps<Comparison | undefined> {
  const calls = all.filter(({ trace }) => takesMarkers(trace.rules)).slice(-MOST_CALLS)
  const last = calls.at(-1)
  if (!last || calls.filter(hasCallerMarkers).length < LEAST_CALLS) return undefined
  const shortest = getShortestCandidate(last.trace.rules.minTokens, tokenScale)
  const cuts = new Set(adoptCuts(yield* measureSharing(calls), [], shortest))
  const [kept, replaced]: [Call[], Call[]] = [[], []]
  yield* each(calls, (call) => {
    kept.push(copyCall(call))
    replaced.push(dropCallerMarkers(call))
  })
  return { kept: yield* simulate(kept, cuts, shortest, now), replaced: yield* simulate(replaced, cuts, shortest, now) }
}

/** What `callerMarkers: 'replace'` would have saved at one site, spread over its marked calls by their bills. */
export function priceKeptMarkers(calls: Call[], { kept, replaced }: Comparison, tokenScale: number): Occurrence[] {
  const marked = calls.filter(hasCallerMarkers)
  const replayed = marked.filter(({ event }) => kept.has(event) && replaced.has(event))
  if (replayed.length < LEAST_CALLS) return []
  const addUp = (costs: Costs) => sum(replayed, ({ event }) => costs.get(event) ?? 0)
  const billed = sum(replayed, (call) => computeInputCost(call, tokenScale))
  // In a sample, shared prefixes seem to miss more often than they did, so the real bill caps the replayed cost.
  const saving = Math.min(addUp(kept), billed) - addUp(replaced)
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

/** Takes what replacing the markers would save out of the site's other causes, so that no dollar is counted twice. */
export function deductSaving(byCode: ReadonlyMap<FindingCode, Occurrence[]>, saving: number): void {
  let left = saving
  for (const code of new Set([...MARKERS_CAN_AVOID, ...byCode.keys()])) {
    const own = byCode.get(code) ?? []
    const avoidable = sum(own, findAvoidable)
    if (!(avoidable > 0)) continue
    const share = Math.min(1, left / avoidable)
    for (const occurrence of own) occurrence.cost -= share * findAvoidable(occurrence)
    left -= share * avoidable
  }
}
