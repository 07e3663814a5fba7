import { CANNED_REPLIES } from '../planner/pings'
import type { Visit } from './traffic'

interface Turn {
  conversation: number
  /** How many conversations have sent this very request, and have not gone on from it. */
  waiting: number
  /** The conversation that last went on from it. */
  next?: number
}

/**
 * Gives a function that numbers each call's conversation. It takes the calls in order of time. It tells conversations
 * that open alike apart as keep-warm/turns.ts does, as far as the hashes in an event allow.
 */
export function createConversationFinder(): (visit: Visit) => number {
  const byLastPrefix = new Map<number, Turn>()
  const latestByThread = new Map<number, number>()
  let count = 0

  function goOn(previous: Turn): number {
    if (previous.waiting === 0) return previous.next ?? previous.conversation
    previous.waiting--
    previous.next = previous.next === undefined ? previous.conversation : count++
    return previous.next
  }

  return ({ call: { spans, trace }, traits: { depth } }) => {
    const end = spans.at(-1)?.prefix ?? trace.thread
    const repeated = byLastPrefix.get(end)
    if (repeated) {
      repeated.waiting++
      return repeated.conversation
    }
    const known = depth > 0 ? spans.findLast(({ prefix }) => byLastPrefix.has(prefix)) : undefined
    const previous = known && byLastPrefix.get(known.prefix)
    // Where the application edits its history, no earlier request is a prefix of this one.
    const edited = depth - 1 > CANNED_REPLIES ? latestByThread.get(trace.thread) : undefined
    const conversation = previous ? goOn(previous) : (edited ?? count++)
    byLastPrefix.set(end, { conversation, waiting: 1 })
    latestByThread.set(trace.thread, conversation)
    return conversation
  }
}
