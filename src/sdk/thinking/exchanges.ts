import { Chain, toPrefixId } from '../../vendors/prompt/chain'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Block } from '../../vendors/prompt/types'

/** Instructions among the turns may hold a clock, so they are no part of an exchange. */
const isTurn = ({ part, role }: Block) => part === 'messages' && role !== 'system' && role !== 'developer'

/** Where the model's last turn before `end` begins. -1 where it has had none. */
function findReply(turns: Block[], end: number): number {
  let at = end - 1
  while (at >= 0 && turns[at]?.role !== 'assistant') at--
  while (at > 0 && turns[at - 1]?.role === 'assistant') at--
  return at
}

/**
 * Hashes a request's newest exchange, which is the model's last turn and what came after it, and the exchange before
 * that. A follow-up's previous exchange is the newest of the call that it follows, even where the system prompt has
 * changed or a sliding window has dropped the first turns.
 */
export function hashExchanges(blocks: Block[], hasher: Hasher): { newest: number; previous: number | undefined } {
  const turns = blocks.filter(isTurn)
  const hashUpTo = (end: number) => {
    const chain = new Chain()
    for (const { text } of turns.slice(Math.max(0, findReply(turns, end)), end)) chain.add(hasher.text(text))
    return toPrefixId(chain)
  }
  const lastReply = findReply(turns, turns.length)
  return { newest: hashUpTo(turns.length), previous: lastReply > 0 ? hashUpTo(lastReply) : undefined }
}
