import { mayMoveSystem } from '../optimizer/orders'
import { SpanFlag } from '../protocol/event'
import type { Case } from './causes'
import { endOf, readOf } from './landmarks'
import { isHeldForThinking } from './thinking'

/** The first system block that is new, counted from 1, and the tokens that moving it back would have let the call read. */
export function findHeldBackOrder({ call, group, past, tokenScale }: Case) {
  const { system, rules } = call.trace
  const toolsEnd = endOf(call, SpanFlag.tools)
  const isHeld = !mayMoveSystem(call.trace) || (isHeldForThinking(call) && !system?.moved)
  if (!system || !isHeld || (toolsEnd && !past.knows(toolsEnd))) return undefined
  const firstNew = system.blocks.findIndex(([id]) => !past.hasSystemBlock(call, id))
  if (firstNew < 0) return undefined

  let [ahead, behind] = [toolsEnd?.tokens ?? 0, 0]
  for (const [at, [id, tokens]] of system.blocks.entries()) {
    if (at < firstNew) ahead += tokens
    else if (group.isSteadySystemBlock(id) && past.hasSystemBlock(call, id)) behind += tokens
  }
  const minimum = rules.minTokens / tokenScale
  if (behind === 0 || ahead + behind < minimum) return undefined
  // What stands ahead of the change gains from the move only where it is too short to be cached by itself.
  const cachedAnyway = Math.max(ahead >= minimum ? ahead : 0, readOf(call, tokenScale))
  return { block: firstNew + 1, tokens: ahead + behind - cachedAnyway }
}
