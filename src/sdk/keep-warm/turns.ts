/** Finds the keys by which a request and the turn before it are known. */

import { CANNED_REPLIES } from '../../learning/planner/pings'
import type { Plan } from '../../learning/planner/plan'
import type { Turn, Turns } from '../../learning/planner/turns'
import { Chain, toPrefixId } from '../../vendors/prompt/chain'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Block } from '../../vendors/prompt/types'

/** The positions of the blocks with which the conversation's requests ended. The last is this request's own. */
function listTurnEnds(blocks: Block[]): number[] {
  const endsTurn = (block: Block, next: Block | undefined) =>
    !next || (block.role !== 'assistant' && next.role === 'assistant')
  return blocks.flatMap((block, at) => (endsTurn(block, blocks[at + 1]) ? at : []))
}

/** Gives the functions that make the keys of one request's turns. A turn's `depth` is the number of replies before it. */
function createKeys({ blocks, spans, thread }: Plan, hasher: Hasher, scope: string) {
  const hash = (...parts: unknown[]) => toPrefixId(new Chain().add(hasher.once(JSON.stringify([scope, ...parts]))))
  const digest = (block: Block | undefined) => block && [hasher.text(block.text).hex, block.salt]
  const ends = listTurnEnds(blocks)
  const prefixes = new Map(spans.map(({ position, prefix }) => [position, prefix]))

  // A side call, such as one for a title, has the same history under other instructions and without the tools.
  const firstLine = blocks.find(({ part }) => part === 'system')?.text.split('\n', 1)[0] ?? ''
  const tools = blocks.flatMap(({ part, name }) => (part === 'tools' ? (name ?? '') : [])).sort()
  const heads = tools.length > 0 ? [firstLine, tools] : [firstLine]

  return {
    depth: ends.length - 1,
    exact: (depth: number) => hash(prefixes.get(ends[depth] as number)),
    loose(depth: number): number[] {
      const end = ends[depth] as number
      const reply = digest(blocks.findLast(({ role }, at) => at <= end && role === 'assistant'))
      // The last exchange stays the same when tools are added, the system prompt is edited or the history is trimmed.
      const keys = heads.map((head) => hash(head, reply, digest(blocks[end])))
      // The last reply stays the same when a question is sent again without the context that was retrieved for it.
      return depth > CANNED_REPLIES ? [...keys, hash(thread, depth, reply)] : keys
    },
  }
}

/** Notes a request that is going out. Loose keys find the turn before it where the application has edited that since. */
export function noteTurn(turns: Turns, plan: Plan, hasher: Hasher, scope = ''): Turn {
  const { depth, exact, loose } = createKeys(plan, hasher, scope)
  const id = exact(depth)
  const isFollowUp = depth > 0 && !turns.find([id])
  const previous = isFollowUp ? (turns.find([exact(depth - 1)]) ?? turns.find(loose(depth - 1))) : undefined
  // The turns in between may have gone to other workers.
  if (isFollowUp && !previous) for (let earlier = 0; earlier < depth - 1; earlier++) turns.supersedeById(exact(earlier))
  return turns.add(id, previous, loose(depth))
}
