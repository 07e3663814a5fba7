import { SpanFlag, type Usage } from '../../core/protocol/event'
import { countPromptTokens } from '../../vendors/models/cost'
import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import { takesMarkers } from './candidates'
import { isReordered } from './order'
import type { Plan } from './plan'

// In observe mode a plan is never sent. These functions tell what it would have been billed, from the real bill's size.

/** A vendor that caches by itself reports reads in multiples of this. */
const AUTOMATIC_STEP_TOKENS = 128
/** Token estimates are uneven along a prompt, and may be off by about this share. */
const ESTIMATE_ERROR = 0.1

/** Gives the billed tokens up to a span's end, or 0 where the vendor would not cache so few. */
function createScale({ spans, rules }: Plan, billed: Usage) {
  const scale = countPromptTokens(billed) / (spans.at(-1)?.tokens || 1)
  // The billed read and write each end at a block's end, so those blocks' token counts are known exactly. If estimates
  // were used for them, a plan that changes nothing would show the estimate's error as a saving or a loss.
  const exact = new Map<Span | undefined, number>()
  for (const tokens of [billed.cache_read_tokens, billed.cache_read_tokens + billed.cache_write_tokens]) {
    const measureGap = (span: Span) => Math.abs(span.tokens * scale - tokens)
    const near = spans.filter((span) => span.paragraph === 0 && measureGap(span) < ESTIMATE_ERROR * tokens)
    const [nearest] = near.sort((a, b) => measureGap(a) - measureGap(b))
    if (nearest) exact.set(nearest, tokens)
  }
  return (span: Span | undefined) => {
    const tokens = exact.get(span) ?? Math.round((span?.tokens ?? 0) * scale)
    return tokens >= rules.minTokens ? tokens : 0
  }
}

function splitPrompt(billed: Usage, read: number, end: number, longEnd: number): Usage {
  return {
    input_tokens: countPromptTokens(billed) - end,
    output_tokens: billed.output_tokens,
    cache_read_tokens: read,
    cache_write_tokens: end - read,
    cache_write_long_tokens: Math.max(0, longEnd - read),
  }
}

/** For a vendor that caches by itself. The real bill already shows that saving, so only a new order can add to it. */
function predictAutomatic(plan: Plan, billed: Usage, readable: Span[]): Usage | undefined {
  const warm = createScale(plan, billed)(readable.at(-1))
  const read = warm - (warm % AUTOMATIC_STEP_TOKENS)
  return read > billed.cache_read_tokens ? splitPrompt(billed, read, read, 0) : undefined
}

function predictMarked(plan: Plan, billed: Usage, readable: Span[]): Usage {
  const countUpTo = createScale(plan, billed)
  const marked = plan.candidates.slice(0, plan.candidates.findLastIndex(({ flags }) => flags & MARKED_FLAGS) + 1)
  const end = countUpTo(marked.at(-1))
  const known = countUpTo(plan.spans.findLast(({ idle }) => idle >= 0))
  // A real read of more than this process has ever sent shows an entry that another process keeps.
  const others = billed.cache_read_tokens > known * (1 + ESTIMATE_ERROR) ? billed.cache_read_tokens : 0
  const own = countUpTo(marked.findLast((span) => readable.includes(span)))
  const longEnd = countUpTo(marked.findLast(({ flags }) => flags & SpanFlag.markedLong))
  return splitPrompt(billed, Math.min(Math.max(own, others), end), end, Math.min(longEnd, end))
}

/**
 * The usage that the vendor would have reported for the plan, or undefined where that is the billed usage. `readable`
 * are the spans whose entries it would have served, and `isEdited` says whether the plan changes the request.
 */
export function predictUsage(plan: Plan, billed: Usage, readable: Span[], isEdited: boolean): Usage | undefined {
  if (plan.rules.caching === 'automatic')
    return isReordered(plan) ? predictAutomatic(plan, billed, readable) : undefined
  return isEdited && takesMarkers(plan.rules) ? predictMarked(plan, billed, readable) : undefined
}
