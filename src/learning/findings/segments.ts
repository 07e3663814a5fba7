import { SpanFlag } from '../../core/protocol/event'
import type { PromptSegment } from '../../core/protocol/insights'
import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import { getMarkedTtl } from '../planner/memory'
import { countReadTokens, describePlace, findPartEnd, findPreviousTurnEnd, isBlockEnd } from './measures'
import type { CallEvidence } from './waste'

/** The vendor's count and the estimates never agree exactly. */
const READ_TOLERANCE = 0.03
/** Each piece's tokens are rounded, so their sum misses a span's by a few. */
const ROUNDING_TOKENS = 4

const PARTS: [number, PromptSegment['part']][] = [
  [SpanFlag.tools, 'tools'],
  [SpanFlag.system, 'system'],
  [SpanFlag.first, 'first message'],
  [SpanFlag.history, 'earlier turns'],
]

/** Describes a prompt as runs of cached, stable and changing tokens, for a call site's diagram. */
export function listSegments({ call, group, sent, tokenScale }: CallEvidence): PromptSegment[] {
  const { rules, pieces = [] } = call.trace
  const read = countReadTokens(call, tokenScale)
  const known = call.spans.findLast((span) => sent.hasPrefix(span))?.tokens ?? 0
  const continues = sent.findPreviousTurn(call) !== undefined
  const previousTurn = findPreviousTurnEnd(call)?.tokens ?? 0
  const toolsEnd = findPartEnd(call, SpanFlag.tools)
  const segments: PromptSegment[] = []
  let [covered, blockStart] = [0, 0]

  for (const span of call.spans) {
    const part = PARTS.find(([flag]) => span.flags & flag)?.[1] ?? 'newest turn'
    // A segment is named by where it begins, so it makes no difference that it ends at a line.
    const block = { position: span.position, flags: span.flags & ~SpanFlag.line }
    const extendTo = (end: number, isStable: boolean, paragraph: number) => {
      if (end <= covered) return
      const isRead = end <= read * (end <= known ? 1 + READ_TOLERANCE : 1 - READ_TOLERANCE)
      const state = isRead ? 'cached' : isStable || end <= known ? 'stable' : 'changing'
      const tokens = Math.round((end - covered) * tokenScale)
      const last = segments.at(-1)
      if (last?.part === part && last.state === state && !last.marker) last.tokens += tokens
      else segments.push({ part, place: describePlace(call, { ...block, paragraph }), tokens, state })
      covered = end
    }
    const blockEnd = span.flags & SpanFlag.tools ? toolsEnd : span
    const endsBlock = span === blockEnd && isBlockEnd(span)
    const own = pieces.filter(([position]) => position === blockEnd?.position)
    if (own.length > 0 && !endsBlock && !(span.flags & MARKED_FLAGS) && span.tokens !== known) continue
    let end = blockStart
    for (const piece of own) {
      const [position, paragraph, hash, tokens] = piece
      end = piece === own.at(-1) ? Infinity : end + tokens
      if (end < covered + ROUNDING_TOKENS) continue
      extendTo(end > span.tokens - ROUNDING_TOKENS ? span.tokens : end, group.isSteady(position, hash), paragraph)
    }
    const isResent = continues && part !== 'system' && part !== 'tools' && span.tokens <= previousTurn
    extendTo(span.tokens, isResent, 0)
    if (endsBlock) blockStart = span.tokens
    const last = segments.at(-1)
    if (last && span.flags & MARKED_FLAGS) {
      const by = span.flags & SpanFlag.callerMarked ? 'caller' : 'garner'
      last.marker = { ttl_seconds: (rules[getMarkedTtl(span)] ?? rules.short).seconds, by }
    }
  }
  return segments
}
