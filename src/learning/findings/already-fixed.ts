import { SpanFlag } from '../../core/protocol/event'
import { type Call, each, type Steps } from '../optimizer/calls'
import { mayMoveSystem } from '../optimizer/orders'
import { FORKS_TO_CUT } from '../planner/candidates'

/** Finds the calls sent before Garner began to order their tools or system blocks. Their waste is already fixed. */
export function* findCallsBeforeReordering(calls: Call[]): Steps<Set<Call>> {
  const reordered = new Set<number>()
  const waiting = new Map<number, Call[]>()
  const superseded = new Set<Call>()
  const note = (call: Call, id: number, isReordered: boolean) => {
    if (reordered.has(id)) return
    const earlier = waiting.get(id) ?? []
    waiting.set(id, earlier)
    if (!isReordered) return void earlier.push(call)
    reordered.add(id)
    for (const before of earlier) superseded.add(before)
  }
  yield* each(calls, (call) => {
    const { tools, system, rewritable } = call.trace
    if (tools && (rewritable || tools.sorted || call.event.thoughts)) note(call, tools.set, tools.sorted)
    if (system && mayMoveSystem(call.trace)) for (const [id] of system.blocks) note(call, id, system.moved)
  })
  return superseded
}

/** Finds where a new conversation would now be cut. Calls with a thought keep their old form, so they are skipped. */
export function* findCutsInForce(calls: Call[]): Steps<Set<number>> {
  const prefixes = new Set<number>()
  yield* each(calls, ({ event, trace, spans }) => {
    if (event.thoughts?.carried) return
    for (const { prefix, flags, forks } of spans) {
      if (!trace.rewritable) prefixes.delete(prefix)
      else if (flags & SpanFlag.cut || (flags & SpanFlag.cuttable && forks >= FORKS_TO_CUT)) prefixes.add(prefix)
    }
  })
  return prefixes
}
