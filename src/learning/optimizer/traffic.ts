import { SpanFlag } from '../../core/protocol/event'
import type { PauseCurve } from '../../core/protocol/manifest'
import { DAY_MS } from '../../core/util/time'
import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import { isCandidate } from '../planner/candidates'
import { type CallTraits, createClassifier } from '../planner/classes'
import type { PingTarget } from '../planner/pings'
import { type Call, each, getReadyAt, type Steps } from './calls'
import { ClassTable, type NumberedClass } from './class-table'
import { buildTree, countOwnTokens, type TreeNode } from './tree'

/**
 * Long histories make long paths. To bound a run's time and memory, the oldest calls beyond this total are left out.
 */
const MAX_STEPS = 1_500_000

/** Stands in for the gap of a use that began before the previous use's write could be read. */
export const CONCURRENT = -1

/** The time after a call in which one of its prefixes could be pinged. */
export interface Pause {
  target: PingTarget
  /** Its classes, broadest first. */
  keys: string[]
  curve: PauseCurve
  /** The target's index among the visit's candidates, and its own steps in the visit's path. */
  index: number
  firstStep: number
  lastStep: number
  /** Milliseconds until any process used the prefix again, and the share of its tokens that this call could read. */
  nextUseMs: number
  hitShare: number
  /** Milliseconds until the same process used it again, which ends the pings. */
  endsAfterMs: number
}

/** One call's path down the tree of candidates. */
export interface Visit {
  call: Call
  traits: CallTraits
  /** The candidates that the event lists, under the new cuts, and the class of each. */
  candidates: Span[]
  classes: NumberedClass[]
  /** Every node on the way, listed or not, and each candidate's index in that path. */
  path: number[]
  candidateSteps: number[]
  /** Milliseconds since each node's previous use by any process: Infinity for none, or `CONCURRENT`. */
  gaps: number[]
  /** Set by `learnPauses`. */
  pauses?: Pause[]
}

export interface Traffic {
  visits: Visit[]
  /** Each node's own tokens, by id. */
  tokens: number[]
  table: ClassTable
}

/** Changes the call's spans to what they would be under `cuts` and without Garner's markers. Gives its candidates. */
function redrawCandidates({ spans, trace }: Call, cuts: ReadonlySet<number>, shortest: number): Span[] {
  const candidates: Span[] = []
  for (const span of spans) {
    if (!(span.flags & SpanFlag.callerMarked)) span.flags &= ~MARKED_FLAGS
    if (trace.rewritable && span.flags & SpanFlag.cuttable && cuts.has(span.prefix)) span.flags |= SpanFlag.cut
    if (isCandidate(span, shortest) && span.tokens > (candidates.at(-1)?.tokens ?? -1)) candidates.push(span)
  }
  // An array that was pushed to keeps room for more, and a run holds thousands of them, so it holds copies.
  return candidates.slice()
}

function buildVisit(call: Call, candidates: Span[], nodes: Map<number, TreeNode>, table: ClassTable): Visit {
  const { rules, site, shape, depth, after_tool: afterTool, heads_recur: headsRecur = false } = call.trace
  const traits = { rules, site, shape, depth, afterTool, headsRecur, isPinged: call.trace.pings === 'on' }
  const classAt = createClassifier(candidates, traits)
  const path: number[] = []
  let before = -1
  const candidateSteps = candidates.map(({ prefix, tokens }) => {
    const end = nodes.get(prefix) as TreeNode
    const backward = [end.id]
    for (let node = end.parent; node && node.span.tokens > before; node = node.parent) backward.push(node.id)
    for (const id of backward.reverse()) path.push(id)
    before = tokens
    return path.length - 1
  })
  return {
    call,
    traits,
    candidates,
    classes: candidates.map((_, at) => table.intern(classAt(at))),
    path: path.slice(),
    candidateSteps,
    gaps: [],
  }
}

export function* buildTraffic(calls: Call[], cuts: ReadonlySet<number>, shortest: number): Steps<Traffic> {
  const paths: Span[][] = []
  yield* each(calls, (call) => void paths.push(redrawCandidates(call, cuts, shortest)))
  const nodes = yield* buildTree(paths)

  const visits: Visit[] = []
  const table = new ClassTable()
  let steps = 0
  yield* each(calls.toReversed(), (call, back) => {
    if (steps > MAX_STEPS) return
    const visit = buildVisit(call, paths[calls.length - 1 - back] as Span[], nodes, table)
    steps += visit.path.length
    visits.push(visit)
  })
  visits.reverse()

  const lastUse = new Float64Array(nodes.size).fill(-Infinity)
  const readyAt = new Float64Array(nodes.size)
  yield* each(visits, (visit) => {
    const { at, trace } = visit.call
    visit.gaps = visit.path.map((id) => {
      const gap = at < (readyAt[id] as number) && !trace.stagger ? CONCURRENT : at - (lastUse[id] as number)
      if (gap > trace.rules.short.seconds * 1000) readyAt[id] = getReadyAt(visit.call, 'typical')
      if (gap !== CONCURRENT) lastUse[id] = at
      return gap
    })
  })
  return { visits, tokens: Array.from(nodes.values(), countOwnTokens), table }
}

/**
 * How much a call still counts. Its weight halves once there are both 1,000 newer calls and four long TTLs of age, so
 * that neither a burst nor a lull erases what was learned. It also halves each week, so that nothing counts for ever.
 */
export function weighByAge(newerCalls: number, ageMs: number, horizonMs: number): number {
  return 0.5 ** (Math.min(newerCalls / 1000, ageMs / (4 * horizonMs)) + ageMs / (7 * DAY_MS))
}
