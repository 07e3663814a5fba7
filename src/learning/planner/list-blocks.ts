import type { TelemetryBlock } from '../../core/protocol/event'
import type { Hasher } from '../../vendors/prompt/hasher'
import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { Block, Span } from '../../vendors/prompt/types'

/** An event must stay small however long the history is, so it lists only this many blocks of each kind. */
const LISTED = { tools: 4, head: 12, newest: 4 }

/** The blocks for an event: the last tools, the blocks that follow them, and the newest blocks. */
export function listBlocks(blocks: Block[], spans: Span[], hasher: Hasher): TelemetryBlock[] {
  const lastMarked = spans.findLast((span) => span.flags & MARKED_FLAGS)
  const cachedBlocks = lastMarked ? lastMarked.position + (lastMarked.paragraph === 0 ? 1 : 0) : 0
  const tools = blocks.findLastIndex((block) => block.part === 'tools') + 1
  const listed: TelemetryBlock[] = []
  for (let position = Math.max(0, tools - LISTED.tools); position < blocks.length; position++) {
    if (position >= tools + LISTED.head) position = Math.max(position, blocks.length - LISTED.newest)
    const { text, media = [] } = blocks[position] as Block
    const { hex, tokens } = hasher.text(text)
    const allTokens = media.reduce((sum, item) => sum + item.tokens, tokens)
    listed.push({ hash: hex, tokens: Math.round(allTokens), position, cached: position < cachedBlocks })
  }
  return listed
}
