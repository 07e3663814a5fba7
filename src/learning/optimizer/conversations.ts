import { createLru } from '../../core/util/lru'
import { CANNED_REPLIES } from '../planner/pings'
import { Turns } from '../planner/turns'

/** This bounds memory on a long log. */
const MAX_KEYS = 100_000

interface CallOutline {
  /** The hashes of some of the prompt's prefixes, shortest first. The last is the whole prompt's. */
  prefixes: number[]
  /** The hash of all that stands before the first reply. */
  thread: number
  /** The number of replies in the prompt. */
  depth: number
}

/** Gives a function that numbers each call's conversation. It takes the calls in order of time. */
export function createConversationFinder(): (call: CallOutline) => number {
  const turns = new Turns(MAX_KEYS)
  const latestByThread = createLru<number, number>(MAX_KEYS)

  return ({ prefixes, thread, depth }) => {
    const id = prefixes.at(-1) ?? thread
    if (turns.find([id])) return turns.add(id, undefined).conversation

    const previous = depth > 0 ? turns.find(prefixes.toReversed()) : undefined
    const turn = turns.add(id, previous)
    // Where the application edits its history, no earlier request is a prefix of this one.
    if (!previous && depth - 1 > CANNED_REPLIES) turn.conversation = latestByThread.get(thread) ?? turn.conversation
    latestByThread.set(thread, turn.conversation)
    return turn.conversation
  }
}
