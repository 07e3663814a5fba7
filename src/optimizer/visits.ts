import { type CallTraits, classifier, type SpanClass } from '../planner/classes'
import { isStop } from '../planner/stops'
import { MARKED_FLAGS } from '../prompt/spans'
import type { Span } from '../prompt/types'
import { SpanFlag } from '../protocol/event'
import { type Call, each, type Steps } from './calls'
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
  classes: SpanClass[]
  /** Every node on the way, listed or not, and where on it each stop is. */
  path: number[]
  stopAt: number[]
  /** Milliseconds since each node's previous use by any process: Infinity for none, or `CONCURRENT`. */
  gaps: number[]
}

export interface Traffic {
  visits: Visit[]
  /** Each node's own tokens, by id. */
  tokens: number[]
}

/** How long after a call's start its writes can be read. */
export const firstTokenMs = ({ event }: Call) => Math.min(event.latency_ms ?? 0, LONGEST_FIRST_TOKEN_MS)

/** The call's stops as they would be under `cuts`, without the markers that Garner gave them at the time. */
function stopsOf({ spans, trace }: Call, cuts: ReadonlySet<number>, shortest: number): Span[] {
  const stops: Span[] = []
  for (const span of spans) {
    let flags = span.flags & SpanFlag.callerMarked ? span.flags : span.flags & ~MARKED_FLAGS
    if (trace.rewritable && flags & SpanFlag.cuttable && cuts.has(span.prefix)) flags |= SpanFlag.cut
    if (!(flags & (SpanFlag.markable | SpanFlag.cut | SpanFlag.callerMarked))) continue
    const stop = { ...span, flags }
    if (isStop(stop, shortest) && stop.tokens > (stops.at(-1)?.tokens ?? -1)) stops.push(stop)
  }
  return stops
}

function visitOf(call: Call, stops: Span[], nodes: Map<number, TreeNode>): Visit {
  const { rules, site, shape, depth, after_tool: afterTool } = call.trace
  const traits = { rules, site, shape, depth, afterTool }
  const classAt = classifier(stops, traits)
  const visit: Visit = {
    call,
    traits,
    stops,
    classes: stops.map((_, at) => classAt(at)),
    path: [],
    stopAt: [],
    gaps: [],
  }
  let reached = -1
  for (const stop of stops) {
    const end = nodes.get(stop.prefix) as TreeNode
    const stretch = [end.id]
    for (let node = end.parent; node && node.span.tokens > reached; node = node.parent) stretch.push(node.id)
    for (const id of stretch.reverse()) visit.path.push(id)
    visit.stopAt.push(visit.path.length - 1)
    reached = end.span.tokens
  }
  return visit
}

export function* trafficOf(calls: Call[], cuts: ReadonlySet<number>, shortest: number): Steps<Traffic> {
  const paths: Span[][] = []
  yield* each(calls, (call) => void paths.push(stopsOf(call, cuts, shortest)))
  const nodes = yield* treeOf(paths)

  const visits: Visit[] = []
  let steps = 0
  yield* each(calls.toReversed(), (call, back) => {
    if (steps > MAX_STEPS) return
    const visit = visitOf(call, paths[calls.length - 1 - back] as Span[], nodes)
    steps += visit.path.length
    visits.push(visit)
  })
  visits.reverse()

  const lastUse = new Float64Array(nodes.size).fill(-Infinity)
  const readyAt = new Float64Array(nodes.size)
  yield* each(visits, (visit) => {
    const { at, trace } = visit.call
    visit.gaps = visit.path.map((id) => {
      if (at < (readyAt[id] as number)) return CONCURRENT
      const gap = at - (lastUse[id] as number)
      if (gap > trace.rules.short.seconds * 1000) readyAt[id] = at + firstTokenMs(visit.call)
      lastUse[id] = at
      return gap
    })
  })
  return { visits, tokens: Array.from(nodes.values(), ownTokens) }
}

const DAY_MS = 86_400_000

/** Old traffic fades. It takes both many newer calls and much time, so neither a burst nor a lull erases it. */
export function fade(newerCalls: number, ageMs: number, horizonMs: number): number {
  return 0.5 ** (Math.min(newerCalls / 1000, ageMs / (4 * horizonMs)) + ageMs / (7 * DAY_MS))
}
