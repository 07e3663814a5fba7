import { SpanFlag } from '../../core/protocol/event'
import type { Span } from '../../vendors/prompt/types'

const ANY_PART = ~0

/**
 * The usual rule is what agent frameworks send: short markers on the last message, the system prompt and the tools.
 * Gives the spans that it marks, in that order, which is also their order of importance.
 */
export function listUsualMarkers(spans: Span[]): Span[] {
  const ends = [ANY_PART, SpanFlag.system, SpanFlag.tools].map((part) =>
    spans.findLast(({ flags, paragraph }) => flags & part && paragraph === 0),
  )
  return [...new Set(ends)].filter((span) => span !== undefined)
}
