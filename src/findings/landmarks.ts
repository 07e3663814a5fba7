import type { Call } from '../optimizer/calls'
import { getWritePremiums } from '../planner/classes'
import { HEAD_FLAGS } from '../prompt/spans'
import type { Span } from '../prompt/types'
import { SpanFlag } from '../protocol/event'

/** Where things are in a call, as far as its event shows. */

export const isBlockEnd = (span: Span) => span.paragraph === 0

export const endOf = ({ spans }: Call, flags: number) =>
  spans.findLast((span) => span.flags & flags && isBlockEnd(span))

export const headOf = (call: Call) => endOf(call, HEAD_FLAGS)

export const totalOf = ({ spans }: Call) => spans.at(-1)?.tokens ?? 0

/** The tokens that the vendor read from its cache, on the scale of the spans' estimates. */
export function readOf(call: Call, tokenScale: number): number {
  const { usage } = call.event
  if (!usage) return (call.trace.expected?.read ?? 0) / tokenScale
  const prompt = usage.input_tokens + usage.cache_read_tokens + usage.cache_write_tokens
  return prompt > 0 ? (usage.cache_read_tokens / prompt) * totalOf(call) : 0
}

/** What a token that was not read cost on average, write premiums included, as a multiple of the input price. */
export function unreadPriceOf({ event: { usage }, trace: { rules } }: Call): number {
  if (!usage?.cache_write_tokens) return 1
  const premium = getWritePremiums(rules)
  const paid = usage.cache_write_tokens * premium.short + usage.cache_write_long_tokens * premium.long
  return 1 + paid / (usage.input_tokens + usage.cache_write_tokens)
}

/** What the call's input was billed, in estimated tokens at the input price. */
export function inputCostOf(call: Call, tokenScale: number): number {
  const { usage } = call.event
  if (!usage) return totalOf(call)
  const { rules } = call.trace
  const writes =
    usage.cache_write_tokens * rules.short.price + usage.cache_write_long_tokens * getWritePremiums(rules).long
  return (usage.input_tokens + usage.cache_read_tokens * rules.readPrice + writes) / tokenScale
}

export const sum = <T>(items: T[], amountOf: (item: T) => number) =>
  items.reduce((total, item) => total + amountOf(item), 0)

/** `paragraph` is 0 for a whole block. A line's end lies within its paragraph. */
export function placeIn(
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
