import { SpanFlag, type TelemetryEvent } from '../../core/protocol/event'
import { HEAD_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import { type Call, each, type Steps } from '../optimizer/calls'
import { countReadTokens, countTokens, findPartEnd, isBlockEnd } from './measures'
import { estimateReadyAt, getArrival, getShortTtlMs, VendorHealth } from './sent-log'

/** A held call's read says nothing of when the write was ready. In doubt, the usual rule gets its hit this soon. */
const SOON_MS = 1000

/** Without Garner, each of the caller's orders would be cached apart. This names the order, where Garner changed it. */
function describeOrder({ trace: { tools, system } }: Call, span: Span): string {
  const systemOrder = system?.moved && !(span.flags & SpanFlag.tools) ? system.blocks.map(([id]) => id).join() : ''
  return `${tools?.sorted ? tools.order : ''}${systemOrder}`
}

/**
 * What each call's input would have cost without Garner, as a share of its cost with no caching: uncut, in the caller's
 * order, with short markers on the tools, the system prompt and the last message. It sends no ping and holds no call.
 */
export function* priceUsualRule(calls: Call[], tokenScale: number): Steps<Map<TelemetryEvent, number>> {
  const entries = new Map<number | string, { usedAt: number; writtenAt: number; readyAt: number }>()
  const vendor = new VendorHealth()
  const shares = new Map<TelemetryEvent, number>()
  yield* each(calls, (call) => {
    const { spans, event, trace } = call
    const at = getArrival(call)
    const { rules } = trace
    const total = countTokens(call)
    if (total <= 0) return
    const isAutomatic = rules.caching === 'automatic' || rules.caching === 'none'
    const fits = (span: Span | undefined): span is Span =>
      span !== undefined && span.tokens * tokenScale >= rules.minTokens
    const marked = (
      isAutomatic ? spans : [findPartEnd(call, SpanFlag.tools), findPartEnd(call, SpanFlag.system), spans.at(-1)]
    ).filter(fits)
    const toKey = (span: Span) => {
      const order = describeOrder(call, span)
      return order ? `${span.prefix} ${order}` : span.prefix
    }
    const findLiveEntry = (span: Span) => {
      const entry = entries.get(toKey(span))
      return entry && at - entry.usedAt <= getShortTtlMs(call) ? entry : undefined
    }
    // In a sample the head seems rarer than it is, so the calling process's own record of its last use counts too.
    const isWarmHead = (span: Span) =>
      span.flags & HEAD_FLAGS &&
      marked.includes(span) &&
      span.idle >= 0 &&
      span.idle <= rules.short.seconds &&
      !describeOrder(call, span)
    const reallyRead = countReadTokens(call, tokenScale)
    vendor.add(call)
    const hit = spans.findLast((span) => {
      if (vendor.isFailing) return false
      const entry = isAutomatic || isBlockEnd(span) ? findLiveEntry(span) : undefined
      if (!entry) return isWarmHead(span)
      // A real read shows that the write was ready, unless the call had waited for it.
      return event.held_ms
        ? Math.min(entry.readyAt, entry.writtenAt + SOON_MS) <= at
        : entry.readyAt <= at || reallyRead > span.tokens / 2
    })
    for (const span of hit ? [hit, ...marked] : marked) {
      const live = findLiveEntry(span)
      const readyAt = span === hit ? at : estimateReadyAt({ at, event })
      if (live) live.usedAt = at
      else entries.set(toKey(span), { writtenAt: at, readyAt, usedAt: at })
    }

    // Where the vendor caches by itself, the real read is the answer, unless Garner's new order made it longer.
    const isReordered = trace.tools?.sorted || trace.system?.moved
    const read = isAutomatic
      ? Math.min(reallyRead, isReordered || event.held_ms ? (hit?.tokens ?? 0) : total)
      : (hit?.tokens ?? 0)
    const written = isAutomatic ? 0 : Math.max(0, (marked.at(-1)?.tokens ?? 0) - read)
    shares.set(event, (read * rules.readPrice + written * rules.short.price + (total - read - written)) / total)
  })
  return shares
}
