import { countPromptTokens } from '../models/cost'
import { MARKED_FLAGS } from '../prompt/spans'
import type { Span } from '../prompt/types'
import { SpanFlag, type Usage } from '../protocol/event'
import { takesMarkers } from './candidates'
import { FIRST_TOKEN_MS } from './outcome'
import type { Plan } from './plan'

// In observe mode a plan is never sent. These functions tell what it would have been billed, from the real bill's size.

/** A vendor that caches by itself reports reads in multiples of this. */
const AUTOMATIC_STEP_TOKENS = 128
/** Token estimates are uneven along a prompt, so a read must exceed one by this factor to count as longer. */
const CLEARLY_LONGER = 1.1

export const isReordered = ({ tools, system }: Plan) => Boolean(tools?.sorted || system?.moved)

/** Gives the billed tokens up to a span's end, or 0 where the vendor would not cache so few. */
function createScale({ spans, rules }: Plan, billed: Usage) {
  const scale = countPromptTokens(billed) / (spans.at(-1)?.tokens || 1)
  return (span: Span | undefined) => {
    const tokens = Math.round((span?.tokens ?? 0) * scale)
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

/** The bill already has what such a vendor saves by itself, so only a new order can add to it. */
function predictAutomatic(plan: Plan, billed: Usage): Usage | undefined {
  const isWarm = ({ idle }: Span) => idle * 1000 >= FIRST_TOKEN_MS && idle <= plan.rules.short.seconds
  const warm = createScale(plan, billed)(plan.spans.findLast(isWarm))
  const read = warm - (warm % AUTOMATIC_STEP_TOKENS)
  return read > billed.cache_read_tokens ? splitPrompt(billed, read, read, 0) : undefined
}

function predictMarked(plan: Plan, billed: Usage, isVendorReading: boolean): Usage {
  const countUpTo = createScale(plan, billed)
  const marked = plan.candidates.slice(0, plan.candidates.findLastIndex(({ flags }) => flags & MARKED_FLAGS) + 1)
  const end = countUpTo(marked.at(-1))
  const known = countUpTo(plan.spans.findLast(({ idle }) => idle >= 0))
  // A real read of more than this process has ever sent shows an entry that another process keeps.
  const others = billed.cache_read_tokens > known * CLEARLY_LONGER ? Math.min(billed.cache_read_tokens, end) : 0
  const own = isVendorReading ? countUpTo(marked.findLast(({ entry }) => entry === 'live')) : 0
  const longEnd = countUpTo(marked.findLast(({ flags }) => flags & SpanFlag.markedLong))
  return splitPrompt(billed, Math.max(own, others), end, longEnd)
}

interface Facts {
  /** Whether the plan would have changed the request. */
  isEdited: boolean
  /** False where real bills show that the vendor charges for writes and does not serve them. */
  isVendorReading: boolean
}

/** The usage that the vendor would have reported for the plan. Undefined where that is the billed usage. */
export function predictUsage(plan: Plan, billed: Usage, { isEdited, isVendorReading }: Facts): Usage | undefined {
  if (plan.rules.caching === 'automatic') return isReordered(plan) ? predictAutomatic(plan, billed) : undefined
  return isEdited && takesMarkers(plan.rules) ? predictMarked(plan, billed, isVendorReading) : undefined
}
