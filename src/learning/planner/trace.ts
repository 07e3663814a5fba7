import { type PromptTrace, SpanFlag, type TelemetryBlock } from '../../core/protocol/event'
import type { Hasher } from '../../vendors/prompt/hasher'
import { hashSettings, hashTools, listPieces } from '../../vendors/prompt/pieces'
import { MARKED_FLAGS, PART_FLAGS, toTrace } from '../../vendors/prompt/spans'
import type { Block, Span } from '../../vendors/prompt/types'
import { getShortestCandidate } from './candidates'
import { toIdleBucket, toSeenBucket } from './classes'
import type { Plan } from './plan'

/** These limits keep an event small. Both ends of a list stay, since calls share the start and differ at the end. */
const OPENING_BLOCKS = 12
const BOUNDARIES = { first: 16, last: 24 }
const PARAGRAPHS = { first: 64, last: 32 }
/** Only the last line ends are listed, since that is where calls diverge. */
const MAX_LINES = 96
/** A block that has come this often needs no cut, so the line ends inside it are left out. */
const STEADY_USES = 2
/** An event must stay small however long the history is, so it lists only this many blocks of each kind. */
const LISTED = { tools: 4, head: 12, newest: 4 }

const keepEnds = <T>(items: T[], { first, last }: { first: number; last: number }) =>
  items.length <= first + last ? items : [...items.slice(0, first), ...items.slice(-last)]

/** Finds the candidates at which the class changes or something was done. Those between them add nothing. */
function findBoundaries({ candidates, rules }: Plan): Span[] {
  return candidates.filter((candidate, at) => {
    const next = candidates[at + 1]
    return (
      !next ||
      candidate.forks > 0 ||
      candidate.flags & (MARKED_FLAGS | SpanFlag.cut | SpanFlag.previousTurn) ||
      (candidate.flags & PART_FLAGS) !== (next.flags & PART_FLAGS) ||
      toSeenBucket(candidate.seen) !== toSeenBucket(next.seen) ||
      toIdleBucket(candidate.idle, rules) !== toIdleBucket(next.idle, rules)
    )
  })
}

/** Line ends where a cut might one day pay. */
function findPossibleCuts({ spans, rules, tokenScale }: Plan): Span[] {
  const shortest = getShortestCandidate(rules.minTokens, tokenScale)
  let blockUses = 0
  const open: Span[] = []
  for (const span of spans.toReversed()) {
    if (span.paragraph === 0) blockUses = span.seen
    else if (span.forks > 0 || (span.tokens >= shortest && blockUses < STEADY_USES)) open.push(span)
  }
  return open.reverse()
}

/** What the optimizer needs of a call. Its size is bounded, however long the history. */
export function buildTrace(plan: Plan, expected: PromptTrace['expected'], hasher: Hasher): PromptTrace {
  const { spans } = plan
  const opening = spans
    .filter((span) => span.paragraph === 0 && span.flags & (SpanFlag.system | SpanFlag.first))
    .slice(0, OPENING_BLOCKS)
  const toolsEnd = spans.findLast((span) => span.flags & SpanFlag.tools)
  if (toolsEnd) opening.unshift(toolsEnd)
  const couldCache = plan.rules.caching !== 'none' && plan.candidates.length > 0
  const pieces = couldCache ? listPieces(plan.blocks, opening, plan.depth, hasher) : []
  const open = findPossibleCuts(plan)
  const listed = new Set([
    ...opening,
    ...keepEnds(findBoundaries(plan), BOUNDARIES),
    ...keepEnds(
      open.filter((span) => !(span.flags & SpanFlag.line)),
      PARAGRAPHS,
    ),
    ...open.filter((span) => span.flags & SpanFlag.line).slice(-MAX_LINES),
    ...plan.markers.map(({ span }) => span),
    ...plan.cuts,
    spans.at(-1),
  ])
  return {
    rules: plan.rules,
    site: plan.site,
    shape: plan.shape,
    thread: plan.thread,
    depth: plan.depth,
    after_tool: plan.afterTool,
    heads_recur: plan.headsRecur || undefined,
    rewritable: plan.rewritable,
    free_markers: plan.freeMarkers,
    spans: spans.filter((span) => listed.has(span)).map(toTrace),
    pieces: pieces.length > 0 ? pieces : undefined,
    tools: plan.tools,
    tool_hashes: couldCache && toolsEnd?.seen === 0 ? hashTools(plan.prompt, hasher) : undefined,
    // A turn that is too short to cache has them too, or the next turn's would seem to have changed.
    settings: hashSettings(plan.prompt, hasher),
    system: plan.system,
    expected,
  }
}

/** The blocks for an event: the last tools, the blocks that follow them, the previous turn's last, and the newest. */
export function listBlocks({ blocks, spans }: Plan, hasher: Hasher): TelemetryBlock[] {
  const lastMarked = spans.findLast((span) => span.flags & MARKED_FLAGS)
  const cachedBlocks = lastMarked ? lastMarked.position + (lastMarked.paragraph === 0 ? 1 : 0) : 0
  const tools = blocks.findLastIndex((block) => block.part === 'tools') + 1
  const previousTurn = spans.findLast((span) => span.flags & SpanFlag.previousTurn)?.position
  const listed: TelemetryBlock[] = []
  for (let position = Math.max(0, tools - LISTED.tools); position < blocks.length; position++) {
    const isAtAnEnd = position < tools + LISTED.head || position >= blocks.length - LISTED.newest
    if (!isAtAnEnd && position !== previousTurn) continue
    const { text, media = [] } = blocks[position] as Block
    const { hex, tokens } = hasher.text(text)
    const allTokens = media.reduce((sum, item) => sum + item.tokens, tokens)
    listed.push({ hash: hex, tokens: Math.round(allTokens), position, cached: position < cachedBlocks })
  }
  return listed
}
