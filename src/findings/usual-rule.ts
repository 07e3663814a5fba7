import { type Call, each, type Steps } from '../optimizer/calls'
import { HEAD_FLAGS } from '../prompt/spans'
import type { Span } from '../prompt/types'
import { SpanFlag, type TelemetryEvent } from '../protocol/event'
import { endOf, isBlockEnd, readOf, totalOf } from './landmarks'
import { readyAtOf, shortMsOf, VendorRecord } from './past'

/** What tells the caller's own order apart, where Garner sent another. */
function orderOf({ trace: { tools, system } }: Call, span: Span): string {
  const ofSystem = system?.moved && !(span.flags & SpanFlag.tools) ? system.blocks.map(([id]) => id).join() : ''
  return `${tools?.sorted ? tools.order : ''}${ofSystem}`
}

/**
 * What each call's input would have cost without Garner, as a share of its cost with no caching: uncut, in the caller's
 * order, with short markers on the tools, the system prompt and the last message.
 */
export function* usualRuleShares(calls: Call[], tokenScale: number): Steps<Map<TelemetryEvent, number>> {
  const entries = new Map<number | string, { usedAt: number; readyAt: number }>()
  const vendor = new VendorRecord()
  const shares = new Map<TelemetryEvent, number>()
  yield* each(calls, (call) => {
    const { at, spans, event, trace } = call
    const { rules } = trace
    const total = totalOf(call)
    if (total <= 0) return
    const isAutomatic = rules.caching === 'automatic' || rules.caching === 'none'
    const fits = (span: Span | undefined): span is Span =>
      span !== undefined && span.tokens * tokenScale >= rules.minTokens
    const marked = (
      isAutomatic ? spans : [endOf(call, SpanFlag.tools), endOf(call, SpanFlag.system), spans.at(-1)]
    ).filter(fits)
    const keyOf = (span: Span) => (orderOf(call, span) ? `${span.prefix} ${orderOf(call, span)}` : span.prefix)
    const liveEntry = (span: Span) => {
      const entry = entries.get(keyOf(span))
      return entry && at - entry.usedAt <= shortMsOf(call) ? entry : undefined
    }
    // In a sample the head seems rarer than it is, so what the calling process knew of it counts too.
    const isWarmHead = (span: Span) =>
      span.flags & HEAD_FLAGS &&
      marked.includes(span) &&
      span.idle >= 0 &&
      span.idle <= rules.short.seconds &&
      !orderOf(call, span)
    const reallyRead = readOf(call, tokenScale)
    vendor.add(call)
    const hit = spans.findLast((span) => {
      if (vendor.isFailing) return false
      const entry = isAutomatic || isBlockEnd(span) ? liveEntry(span) : undefined
      return entry ? entry.readyAt <= at || reallyRead > span.tokens / 2 : isWarmHead(span)
    })
    for (const span of hit ? [hit, ...marked] : marked) {
      entries.set(keyOf(span), {
        usedAt: at,
        readyAt: liveEntry(span)?.readyAt ?? (span === hit ? at : readyAtOf(call)),
      })
    }

    // Where the vendor caches by itself, an untouched request was billed as it would have been, and an edit only helps.
    const isReordered = trace.tools?.sorted || trace.system?.moved
    const read = isAutomatic ? Math.min(reallyRead, isReordered ? (hit?.tokens ?? 0) : total) : (hit?.tokens ?? 0)
    const written = isAutomatic ? 0 : Math.max(0, (marked.at(-1)?.tokens ?? 0) - read)
    shares.set(event, (read * rules.readPrice + written * rules.short.price + (total - read - written)) / total)
  })
  return shares
}
