import type { Hasher } from '../prompt/hasher'
import { listPieces } from '../prompt/pieces'
import { MARKED_FLAGS, PART_FLAGS, toTrace } from '../prompt/spans'
import type { Span } from '../prompt/types'
import { type PromptTrace, SpanFlag } from '../protocol/event'
import { getShortestCandidate } from './candidates'
import { idleBucket, seenBucket } from './classes'
import type { Plan } from './plan'

const OPENING_BLOCKS = 12
const LANDMARKS = { first: 16, last: 24 }
const PARAGRAPHS = { first: 64, last: 32 }
/** The lines of the stretch in which calls part come last, and one stretch seldom has more than this. */
const MAX_LINES = 96
/** A block that has come this often is steady, and what happens inside it no longer matters. */
const STEADY_USES = 2

const ends = <T>(items: T[], { first, last }: { first: number; last: number }) =>
  items.length <= first + last ? items : [...items.slice(0, first), ...items.slice(-last)]

/** Stops where the class changes, or where something was done. The stops between them tell nothing new. */
function landmarks({ candidates: stops, rules }: Plan): Span[] {
  return stops.filter((stop, at) => {
    const next = stops[at + 1]
    return (
      !next ||
      stop.forks > 0 ||
      stop.flags & (MARKED_FLAGS | SpanFlag.cut | SpanFlag.previousTurn) ||
      (stop.flags & PART_FLAGS) !== (next.flags & PART_FLAGS) ||
      seenBucket(stop.seen) !== seenBucket(next.seen) ||
      idleBucket(stop.idle, rules) !== idleBucket(next.idle, rules)
    )
  })
}

/** Line ends where a cut might one day pay. */
function openParagraphs({ spans, rules, tokenScale }: Plan): Span[] {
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
  const open = openParagraphs(plan)
  const listed = new Set([
    ...opening,
    ...ends(landmarks(plan), LANDMARKS),
    ...ends(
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
    system: plan.system,
    expected,
  }
}
