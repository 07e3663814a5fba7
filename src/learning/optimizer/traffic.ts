import { SpanFlag } from '../../core/protocol/event'
import { DAY_MS } from '../../core/util/time'
import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import { isCandidate } from '../planner/candidates'
import { type CallTraits, createClassifier } from '../planner/classes'
import { classifyPause, type PingTarget, PRIOR_CURVE } from '../planner/pings'
import { type Call, each, getReadyAt, type Steps } from './calls'
import { ClassTable, type NumberedClass } from './class-table'
import { buildTree, countOwnTokens, type TreeNode } from './tree'

/** Long histories make long paths. To bound a run's time and memory, the oldest calls beyond this total are dropped. */
const MAX_STEPS = 1_500_000

/** Stands in for the gap of a use that began before the previous use's write could be read. */
export const CONCURRENT = -1

/** The time after a call in which one of its prefixes could be pinged. It starts as one that never ends. */
export class Pause {
  /** Its classes, broadest first. */
  readonly keys: string[]
  curve = PRIOR_CURVE
  /** The target's index among the call's candidates. Its own steps in the call's path run up to `lastStep`. */
  readonly index: number
  readonly lastStep: number
  /** Milliseconds until any process used the prefix again, and the share of its tokens that this call could read. */
  nextUseMs = Infinity
  hitShare = 0
  /** Milliseconds until the same process used it again, which ends the pings. */
  endsAfterMs = Infinity

  constructor(
    { call, traits, candidates, candidateSteps }: CallPath,
    readonly target: PingTarget,
    readonly firstStep: number,
  ) {
    this.keys = classifyPause(target, traits, call.trace.awaits_tool ? 'tool' : 'person')
    this.index = candidates.indexOf(target.span)
    this.lastStep = candidateSteps[this.index] as number
  }
}

/** One call's path down the tree of candidates. */
export interface CallPath {
  call: Call
  traits: CallTraits
  /** The candidates that the event lists, under the new cuts, and the class of each. */
  candidates: Span[]
  classes: NumberedClass[]
  /** Every node on the way, listed or not, and each candidate's index in that path. */
  nodeIds: number[]
  candidateSteps: number[]
  /** Milliseconds since each node's previous use by any process: Infinity for none, or `CONCURRENT`. */
  gaps: number[]
  /** Set by `learnPauses`. */
  pauses?: Pause[]
}

export interface Traffic {
  paths: CallPath[]
  /** Each node's own tokens, by id. */
  tokens: number[]
  table: ClassTable
}

/** Changes the call's spans to what they would be under `cuts` and without Garner's markers. Gives its candidates. */
function applyNewCuts({ spans, trace }: Call, cuts: ReadonlySet<number>, shortest: number): Span[] {
  const candidates: Span[] = []
  for (const span of spans) {
    if (!(span.flags & SpanFlag.callerMarked)) span.flags &= ~MARKED_FLAGS
    if (trace.rewritable && span.flags & SpanFlag.cuttable && cuts.has(span.prefix)) span.flags |= SpanFlag.cut
    if (isCandidate(span, shortest) && span.tokens > (candidates.at(-1)?.tokens ?? -1)) candidates.push(span)
  }
  // `push` leaves spare capacity in an array, and `slice` drops it. That matters, as a run keeps thousands of these.
  return candidates.slice()
}

function buildPath(call: Call, candidates: Span[], nodes: Map<number, TreeNode>, table: ClassTable): CallPath {
  const { rules, site, shape, depth, after_tool: afterTool, heads_recur: headsRecur = false } = call.trace
  const traits = { rules, site, shape, depth, afterTool, headsRecur, isPinged: call.trace.pings === 'on' }
  const classAt = createClassifier(candidates, traits)
  const nodeIds: number[] = []
  let before = -1
  const candidateSteps = candidates.map(({ prefix, tokens }) => {
    const end = nodes.get(prefix) as TreeNode
    const backward = [end.id]
    for (let node = end.parent; node && node.span.tokens > before; node = node.parent) backward.push(node.id)
    for (const id of backward.reverse()) nodeIds.push(id)
    before = tokens
    return nodeIds.length - 1
  })
  const classes = candidates.map((_, at) => table.intern(classAt(at)))
  return { call, traits, candidates, classes, nodeIds: nodeIds.slice(), candidateSteps, gaps: [] }
}

export function* buildTraffic(calls: Call[], cuts: ReadonlySet<number>, shortest: number): Steps<Traffic> {
  const candidatesByCall: Span[][] = []
  yield* each(calls, (call) => void candidatesByCall.push(applyNewCuts(call, cuts, shortest)))
  const nodes = yield* buildTree(candidatesByCall)

  const paths: CallPath[] = []
  const table = new ClassTable()
  let steps = 0
  yield* each(calls.toReversed(), (call, back) => {
    if (steps > MAX_STEPS) return
    const path = buildPath(call, candidatesByCall[calls.length - 1 - back] as Span[], nodes, table)
    steps += path.nodeIds.length
    paths.push(path)
  })
  paths.reverse()

  const lastUse = new Float64Array(nodes.size).fill(-Infinity)
  const readyAt = new Float64Array(nodes.size)
  yield* each(paths, (path) => {
    const { at, trace } = path.call
    path.gaps = path.nodeIds.map((id) => {
      const gap = at < (readyAt[id] as number) && !trace.stagger ? CONCURRENT : at - (lastUse[id] as number)
      if (gap > trace.rules.short.seconds * 1000) readyAt[id] = getReadyAt(path.call, 'typical')
      if (gap !== CONCURRENT) lastUse[id] = at
      return gap
    })
  })
  return { paths, tokens: Array.from(nodes.values(), countOwnTokens), table }
}

/**
 * How much a call still counts. Its weight halves once there are both 1,000 newer calls and four long TTLs of age, so
 * that neither a burst nor a lull erases what was learned. It also halves each week, so that nothing counts for ever.
 */
export function weighByAge(newerCalls: number, ageMs: number, horizonMs: number): number {
  return 0.5 ** (Math.min(newerCalls / 1000, ageMs / (4 * horizonMs)) + ageMs / (7 * DAY_MS))
}
