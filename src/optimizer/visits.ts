import { isCandidate } from '../planner/candidates'
import { type CallTraits, createClassifier } from '../planner/classes'
import { MARKED_FLAGS } from '../prompt/spans'
import type { Span } from '../prompt/types'
import { SpanFlag } from '../protocol/event'
import { type Call, each, type Steps } from './calls'
import { ClassTable, type NumberedClass } from './class-table'
import { ownTokens, type TreeNode, treeOf } from './tree'

/** Long histories make long paths. Past this many steps in all, the oldest calls are left out. */
const MAX_STEPS = 1_500_000
const LONGEST_FIRST_TOKEN_MS = 1000

/** A gap that marks a use which began before the one ahead of it had written anything. */
export const CONCURRENT = -1

/** One call's way down the tree of stops. */
export interface Visit {
  call: Call
  traits: CallTraits
  /** The stops that the event lists, under the new cuts, and the class of each. */
  stops: Span[]
  classes: NumberedClass[]
  /** Every node on the way, listed or not, and where on it each stop is. */
  path: Int32Array
  stopAt: number[]
  /** Milliseconds since each node's previous use by any process: Infinity for none, or `CONCURRENT`. */
  gaps: Float64Array
}

export interface Traffic {
  visits: Visit[]
  /** Each node's own tokens, by id. */
  tokens: number[]
  table: ClassTable
}

/** How long after a call's start its writes can be read. */
export const firstTokenMs = ({ event }: Call) => Math.min(event.latency_ms ?? 0, LONGEST_FIRST_TOKEN_MS)

/** Turns the call's spans into what they would be under `cuts`, without Garner's markers, and gives its stops. */
function stopsOf({ spans, trace }: Call, cuts: ReadonlySet<number>, shortest: number): Span[] {
  const stops: Span[] = []
  for (const span of spans) {
    if (!(span.flags & SpanFlag.callerMarked)) span.flags &= ~MARKED_FLAGS
    if (trace.rewritable && span.flags & SpanFlag.cuttable && cuts.has(span.prefix)) span.flags |= SpanFlag.cut
    if (isCandidate(span, shortest) && span.tokens > (stops.at(-1)?.tokens ?? -1)) stops.push(span)
  }
  return stops
}

function visitOf(call: Call, stops: Span[], nodes: Map<number, TreeNode>, table: ClassTable): Visit {
  const { rules, site, shape, depth, after_tool: afterTool, heads_recur: headsRecur = false } = call.trace
  const traits = { rules, site, shape, depth, afterTool, headsRecur }
  const classAt = createClassifier(stops, traits)
  const backward: number[] = []
  const fromEnd = stops.toReversed().map((stop, back) => {
    const at = backward.length
    const end = nodes.get(stop.prefix) as TreeNode
    const before = stops[stops.length - 2 - back]?.tokens ?? -1
    backward.push(end.id)
    for (let node = end.parent; node && node.span.tokens > before; node = node.parent) backward.push(node.id)
    return at
  })
  return {
    call,
    traits,
    stops,
    classes: stops.map((_, at) => table.intern(classAt(at))),
    path: new Int32Array(backward).reverse(),
    stopAt: fromEnd.reverse().map((at) => backward.length - 1 - at),
    gaps: new Float64Array(backward.length),
  }
}

export function* trafficOf(calls: Call[], cuts: ReadonlySet<number>, shortest: number): Steps<Traffic> {
  const paths: Span[][] = []
  yield* each(calls, (call) => void paths.push(stopsOf(call, cuts, shortest)))
  const nodes = yield* treeOf(paths)

  const visits: Visit[] = []
  const table = new ClassTable()
  let steps = 0
  yield* each(calls.toReversed(), (call, back) => {
    if (steps > MAX_STEPS) return
    const visit = visitOf(call, paths[calls.length - 1 - back] as Span[], nodes, table)
    steps += visit.path.length
    visits.push(visit)
  })
  visits.reverse()

  const lastUse = new Float64Array(nodes.size).fill(-Infinity)
  const readyAt = new Float64Array(nodes.size)
  yield* each(visits, (visit) => {
    const { at, trace } = visit.call
    for (let step = 0; step < visit.path.length; step++) {
      const id = visit.path[step] as number
      const gap = at < (readyAt[id] as number) ? CONCURRENT : at - (lastUse[id] as number)
      visit.gaps[step] = gap
      if (gap > trace.rules.short.seconds * 1000) readyAt[id] = at + firstTokenMs(visit.call)
      if (gap !== CONCURRENT) lastUse[id] = at
    }
  })
  return { visits, tokens: Array.from(nodes.values(), ownTokens), table }
}

const DAY_MS = 86_400_000

/** Old traffic fades. It takes both many newer calls and much time, so neither a burst nor a lull erases it. */
export function fade(newerCalls: number, ageMs: number, horizonMs: number): number {
  return 0.5 ** (Math.min(newerCalls / 1000, ageMs / (4 * horizonMs)) + ageMs / (7 * DAY_MS))
}
