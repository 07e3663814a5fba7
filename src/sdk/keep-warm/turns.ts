/**
 * Works out which earlier request a new one supersedes. Requests carry no conversation id, and many conversations open
 * alike, so a turn is known by its whole prompt. Looser keys find it where the application has edited that prompt since.
 */

import { createLru } from '../../core/util/lru'
import { CANNED_REPLIES } from '../../learning/planner/pings'
import type { Plan } from '../../learning/planner/plan'
import { Chain, toPrefixId } from '../../vendors/prompt/chain'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Block } from '../../vendors/prompt/types'

/** About 5 MB. A turn has up to four keys. */
const MAX_KEYS = 40_000

/** One request of a conversation. It holds nothing of the prompt. */
export interface Turn {
  /** Names the request within its scope. */
  id: number
  /** How many conversations have sent this very request, and have not gone on from it. */
  waiting: number
  isSuperseded: boolean
  /** The id of the latest request that went on from it. */
  nextId?: number
}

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

export class Turns {
  private readonly byKey = createLru<number, Turn>(MAX_KEYS)

  constructor(private readonly onSuperseded: (turn: Turn) => void) {}

  get isEmpty(): boolean {
    return this.byKey.size === 0
  }

  /** Notes a request that is going out, and supersedes the turns that it goes on from or replaces. */
  add(plan: Plan, hasher: Hasher, scope = ''): Turn {
    const { depth, exact, loose } = createKeys(plan, hasher, scope)
    const id = exact(depth)
    const repeated = this.byKey.get(id)
    const turn: Turn = { id, waiting: (repeated?.waiting ?? 0) + 1, isSuperseded: false }
    this.supersede(repeated)

    if (depth > 0 && !repeated) {
      const previous = this.find([exact(depth - 1)]) ?? this.find(loose(depth - 1))
      if (previous) this.noteFollowUp(previous, turn)
      // The turns in between may have gone to other workers.
      else for (let earlier = 0; earlier < depth - 1; earlier++) this.supersede(this.byKey.peek(exact(earlier)))
    }
    for (const key of [id, ...loose(depth)]) this.byKey.set(key, turn)
    return turn
  }

  clear(): void {
    this.byKey.clear()
  }

  private find(keys: number[]): Turn | undefined {
    return keys.map((key) => this.byKey.get(key)).find((turn) => turn !== undefined)
  }

  private noteFollowUp(previous: Turn, next: Turn): void {
    // If no conversation is left waiting at that turn, this request is an edit of its follow-up, and replaces that.
    if (previous.waiting > 0) previous.waiting--
    else if (previous.nextId !== undefined) this.supersede(this.byKey.peek(previous.nextId))
    previous.nextId = next.id
    this.supersede(previous)
  }

  private supersede(turn: Turn | undefined): void {
    if (!turn || turn.isSuperseded) return
    turn.isSuperseded = true
    this.onSuperseded(turn)
  }
}
