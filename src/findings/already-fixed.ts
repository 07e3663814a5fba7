import { type Call, each, type Steps } from '../optimizer/calls'
import { mayMoveSystem } from '../optimizer/orders'
import { CONTINUATIONS_TO_CUT } from '../planner/candidates'
import { SpanFlag } from '../protocol/event'

/** The calls that went out before Garner began to order their tools or system blocks. What they wasted is over. */
export function* sentBeforeReordering(calls: Call[]): Steps<Set<Call>> {
  const reordered = new Set<number>()
  const waiting = new Map<number, Call[]>()
  const mended = new Set<Call>()
  const note = (call: Call, id: number, isReordered: boolean) => {
    if (reordered.has(id)) return
    const earlier = waiting.get(id) ?? []
    waiting.set(id, earlier)
    if (!isReordered) return void earlier.push(call)
    reordered.add(id)
    for (const before of earlier) mended.add(before)
  }
  yield* each(calls, (call) => {
    const { tools, system, rewritable } = call.trace
    if (tools && (rewritable || tools.sorted || call.event.thoughts)) note(call, tools.set, tools.sorted)
    if (system && mayMoveSystem(call.trace)) for (const [id] of system.blocks) note(call, id, system.moved)
  })
  return mended
}

/** The prefixes at which a new conversation would now be cut. Those that began uncut stay so, and say nothing of that. */
export function* findCutsInForce(calls: Call[]): Steps<Set<number>> {
  const prefixes = new Set<number>()
  yield* each(calls, ({ event, trace, spans }) => {
    if (event.thoughts?.carried) return
    for (const { prefix, flags, forks } of spans) {
      if (!trace.rewritable) prefixes.delete(prefix)
      else if (flags & SpanFlag.cut || (flags & SpanFlag.cuttable && forks >= CONTINUATIONS_TO_CUT - 1))
        prefixes.add(prefix)
    }
  })
  return prefixes
}
