import { SpanFlag } from '../../core/protocol/event'
import { countPromptTokens } from '../../vendors/models/cost'
import { HEAD_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import type { Call } from '../optimizer/calls'
import { computePremiumPaid } from '../optimizer/vendor-check'
import { getWritePremiums } from '../planner/classes'
import { measureCallScale } from '../planner/token-scale'

export const isBlockEnd = (span: Span) => span.paragraph === 0

export const findPartEnd = ({ spans }: Call, flags: number) =>
  spans.findLast((span) => span.flags & flags && isBlockEnd(span))

export const findHeadEnd = (call: Call) => findPartEnd(call, HEAD_FLAGS)

export const countHead = (call: Call) => findHeadEnd(call)?.tokens ?? 0

export const findPreviousTurnEnd = ({ spans }: Call) => spans.findLast(({ flags }) => flags & SpanFlag.previousTurn)

/** The end of the tools, of each system block and of each block of the first message. */
export function listOpening(call: Call): Span[] {
  const toolsEnd = findPartEnd(call, SpanFlag.tools)
  const isText = (span: Span) => isBlockEnd(span) && span.flags & (SpanFlag.system | SpanFlag.first)
  return call.spans.filter((span) => span === toolsEnd || isText(span))
}

/** Undefined for a block that the event does not list. */
export const findBlockHash = ({ event }: Call, position: number) =>
  event.blocks.find((block) => block.position === position)?.hash

export const countTokens = ({ spans }: Call) => spans.at(-1)?.tokens ?? 0

/** The tokens that the vendor read from its cache, on the scale of the spans' estimates. */
export function countReadTokens(call: Call, tokenScale: number): number {
  const { usage } = call
  if (!usage) return (call.trace.expected?.read ?? 0) / tokenScale
  const prompt = countPromptTokens(usage)
  return prompt > 0 ? (usage.cache_read_tokens / prompt) * countTokens(call) : 0
}

/** Billed tokens per estimated token. A call's own bill outranks the model's usual ratio. */
export const measureScale = ({ spans, usage }: Call, tokenScale: number) =>
  (usage && measureCallScale(spans, usage)) ?? tokenScale

/**
 * What a token cost on average, write premiums included, as a multiple of the input price. `share` is the part of the
 * unread tokens that is meant, from their start. The written tokens come first, so a small part may be all writes.
 */
export function computeUnreadPrice({ usage, trace: { rules } }: Call, share = 1): number {
  if (!usage?.cache_write_tokens) return 1
  const tokens = share * (usage.input_tokens + usage.cache_write_tokens)
  return 1 + computePremiumPaid(usage, rules) / Math.max(tokens, usage.cache_write_tokens)
}

/** What the call's input was billed, in estimated tokens at the input price. `tokenScale` is the model's. */
export function computeInputCost(call: Call, tokenScale: number): number {
  const { usage } = call
  if (!usage) return countTokens(call)
  const { rules } = call.trace
  const writes =
    usage.cache_write_tokens * rules.short.price + usage.cache_write_long_tokens * getWritePremiums(rules).long
  return (usage.input_tokens + usage.cache_read_tokens * rules.readPrice + writes) / measureScale(call, tokenScale)
}

/** Names a place in the prompt for the user, such as "system block 2, paragraph 3". Paragraph 0 is a whole block. */
export function describePlace(
  { spans }: Call,
  { position, flags, paragraph }: Pick<Span, 'position' | 'flags' | 'paragraph'>,
): string {
  if (flags & SpanFlag.tools) return 'tools'
  if (!(flags & (SpanFlag.system | SpanFlag.first))) return flags & SpanFlag.history ? 'earlier turns' : 'newest turn'
  const part = flags & SpanFlag.system ? SpanFlag.system : SpanFlag.first
  const number = position - (spans.find((span) => span.flags & part)?.position ?? position) + 1
  const block = part === SpanFlag.system ? `system block ${number}` : `first message, block ${number}`
  if (paragraph === 0) return block
  return `${block}, ${flags & SpanFlag.line ? 'a line in ' : ''}paragraph ${paragraph}`
}
