import { LRUCache } from 'lru-cache'
import { CANNED_REPLIES } from '../planner/pings'

/** This bounds memory on a long log. A conversation that has been forgotten is treated as new. */
const REMEMBERED = { maxSize: 100_000, sizeCalculation: () => 1 }

interface CallOutline {
  /** The hashes of some of the prompt's prefixes, shortest first. The last is the whole prompt's. */
  prefixes: number[]
  /** The hash of all that stands before the first reply. */
  thread: number
  /** The number of replies in the prompt. */
  depth: number
}

interface Turn {
  conversation: number
  /** How many conversations have sent this very request, and have not gone on from it. */
  waiting: number
  /** The conversation that last went on from it. */
  next?: number
}

/**
 * Gives a function that numbers each call's conversation. It takes the calls in order of time. Conversations that open
 * with the same request get separate numbers once they diverge.
 */
export function createConversationFinder(): (call: CallOutline) => number {
  const byLastPrefix = new LRUCache<number, Turn>(REMEMBERED)
  const latestByThread = new LRUCache<number, number>(REMEMBERED)
  let count = 0

  function continueFrom(previous: Turn): number {
    if (previous.waiting === 0) return previous.next ?? previous.conversation
    previous.waiting--
    previous.next = previous.next === undefined ? previous.conversation : count++
    return previous.next
  }

  return ({ prefixes, thread, depth }) => {
    const end = prefixes.at(-1) ?? thread
    const repeated = byLastPrefix.get(end)
    if (repeated) {
      repeated.waiting++
      return repeated.conversation
    }
    const known = depth > 0 ? prefixes.findLast((prefix) => byLastPrefix.has(prefix)) : undefined
    const previous = known === undefined ? undefined : byLastPrefix.get(known)
    // Where the application edits its history, no earlier request is a prefix of this one.
    const edited = depth - 1 > CANNED_REPLIES ? latestByThread.get(thread) : undefined
    const conversation = previous ? continueFrom(previous) : (edited ?? count++)
    byLastPrefix.set(end, { conversation, waiting: 1 })
    latestByThread.set(thread, conversation)
    return conversation
  }
}
