import { SpanFlag, type TelemetryEvent } from '../../core/protocol/event'
import { HEAD_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import { CacheModel } from '../cache/model'
import { toTtlsMs } from '../cache/state'
import { FIRST_TOKEN_MS } from '../cache/timing'
import { listUsualMarkers } from '../cache/usual-rule'
import { type Call, each, getReadyAt, type Steps } from '../optimizer/calls'
import { isReordered } from '../planner/order'
import { countReadTokens, countTokens, isBlockEnd } from './measures'
import { VendorHealth } from './sent-log'

type Key = number | string

/** When the call would have started had `stagger` not held it. */
const getArrival = ({ at, event }: Call) => at - (event.held_ms ?? 0)

const takesNoMarkers = ({ trace: { rules } }: Call) => rules.caching === 'automatic' || rules.caching === 'none'

/** Without Garner, each of the caller's orders would be cached apart. This names the order, where Garner changed it. */
function describeOrder({ trace: { tools, system } }: Call, span: Span): string {
  const systemOrder = system?.moved && !(span.flags & SpanFlag.tools) ? system.blocks.map(([id]) => id).join() : ''
  return `${tools?.sorted ? tools.order : ''}${systemOrder}`
}

function toKey(call: Call, span: Span): Key {
  const order = describeOrder(call, span)
  return order ? `${span.prefix} ${order}` : span.prefix
}

/** The longest prefix that the call would have read. `reallyRead` is what the vendor did read, in estimated tokens. */
function findHit(call: Call, marked: Span[], cache: CacheModel<Key>, reallyRead: number): Span | undefined {
  const at = getArrival(call)
  // In a sample the head seems rarer than it is, so the calling process's own record of its last use counts too.
  const isWarmHead = (span: Span) =>
    span.flags & HEAD_FLAGS &&
    marked.includes(span) &&
    span.idle >= 0 &&
    span.idle <= call.trace.rules.short.seconds &&
    !describeOrder(call, span)
  return call.spans.findLast((span) => {
    const key = toKey(call, span)
    const status = takesNoMarkers(call) || isBlockEnd(span) ? cache.getStatus(key, at) : 'none'
    if (status === 'none') return isWarmHead(span)
    if (status === 'live') return true
    // A real read shows that the write was ready after all. A held call waited for it, so its read shows nothing.
    if (!call.event.held_ms) return reallyRead > span.tokens / 2
    return at >= (cache.findLatest(key)?.writtenAt ?? at) + FIRST_TOKEN_MS.typical
  })
}

/**
 * What each call's input would have cost without Garner, as a share of its cost with no caching: uncut, in the caller's
 * order, with the usual rule's markers. It sends no ping and holds no call.
 */
export function* priceUsualRule(calls: Call[], tokenScale: number): Steps<Map<TelemetryEvent, number>> {
  const cache = new CacheModel<Key>()
  const vendor = new VendorHealth()
  const shares = new Map<TelemetryEvent, number>()
  yield* each(calls, (call) => {
    const { spans, event, trace } = call
    const { rules } = trace
    const total = countTokens(call)
    if (total <= 0) return
    const isAutomatic = takesNoMarkers(call)
    const wanted = isAutomatic ? spans : listUsualMarkers(spans)
    const marked = wanted.filter(({ tokens }) => tokens * tokenScale >= rules.minTokens)
    const reallyRead = countReadTokens(call, tokenScale)
    vendor.add(call)
    const hit = vendor.isFailing ? undefined : findHit(call, marked, cache, reallyRead)

    const [now, ttlMs] = [getArrival(call), toTtlsMs(rules)]
    if (hit) cache.use([toKey(call, hit)], { now, readyAt: now, ttlMs })
    const keys = marked.map((span) => toKey(call, span))
    cache.use(keys, { now, readyAt: getReadyAt(call, 'latest', now), ttlMs })

    // Where the vendor caches by itself, the real read is the answer, unless a new order or a hold made it longer.
    const hitTokens = hit?.tokens ?? 0
    const read = isAutomatic ? Math.min(reallyRead, isReordered(trace) || event.held_ms ? hitTokens : total) : hitTokens
    const written = isAutomatic ? 0 : Math.max(0, ...marked.map(({ tokens }) => tokens - read))
    shares.set(event, (read * rules.readPrice + written * rules.short.price + (total - read - written)) / total)
  })
  return shares
}
