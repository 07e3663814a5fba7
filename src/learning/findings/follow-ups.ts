import { type Call, each, type Steps } from '../optimizer/calls'

/** Finds the calls that a later call continues: it has more turns, and the earlier call's last block is among them. */
export function* findFollowedUp(calls: Call[]): Steps<Set<Call>> {
  const byLastBlock = new Map<string, Call>()
  const followedUp = new Set<Call>()
  yield* each(calls, (call) => {
    const { blocks } = call.event
    for (const { hash } of call.trace.depth > 0 ? blocks.slice(0, -1) : []) {
      const earlier = byLastBlock.get(hash)
      if (earlier && earlier.trace.depth < call.trace.depth) followedUp.add(earlier)
    }
    const last = blocks.at(-1)
    if (last) byLastBlock.set(last.hash, call)
  })
  return followedUp
}
