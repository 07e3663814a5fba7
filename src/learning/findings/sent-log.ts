import { SpanFlag } from '../../core/protocol/event'
import { HOUR_MS } from '../../core/util/time'
import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import { CacheModel, type Entry } from '../cache/model'
import { toTtlsMs } from '../cache/state'
import { type Call, getReadyAt } from '../optimizer/calls'
import { CLEAR_OF_MINIMUM } from '../optimizer/vendor-check'
import { countHead, countTokens, findBlockHash, findPreviousTurnEnd, listOpening } from './measures'

/** Any vendor misses now and then, so it takes this many misses in a row to blame it. */
const MISSES_TO_FAIL = 3

export const getShortTtlMs = ({ trace }: Call) => trace.rules.short.seconds * 1000
export const getLongTtlMs = ({ trace: { rules } }: Call) => (rules.long ?? rules.short).seconds * 1000

/** After a longer pause no cache could have helped, so nothing was lost. */
export const getLongestPauseMs = (call: Call) => Math.max(2 * HOUR_MS, getLongTtlMs(call))

/** Names a block by its text and place alone, unlike a prefix, which also depends on the settings. */
function nameBlock(call: Call, span: Span): string | undefined {
  if (span.flags & SpanFlag.tools) return `${call.trace.tools?.order}`
  const hash = findBlockHash(call, span.position)
  return hash && `${call.trace.tools?.order} ${span.position} ${hash}`
}

/** Tells whether the vendor is failing to serve reads. Calls that expect no read leave the verdict as it is. */
export class VendorHealth {
  private missesInARow = 0

  get isFailing(): boolean {
    return this.missesInARow >= MISSES_TO_FAIL
  }

  add({ usage, trace: { expected, rules } }: Call): void {
    if (usage?.cache_read_tokens) this.missesInARow = 0
    else if (usage && (expected?.read ?? 0) > CLEAR_OF_MINIMUM * rules.minTokens) this.missesInARow++
  }
}

/** What all processes together had sent before a call. Calls are added in order of time. */
export class SentLog {
  readonly vendor = new VendorHealth()
  /** The cache as it would be if every call had stored all of its prefixes. */
  private readonly prefixes = new CacheModel()
  /** When a call last really asked the vendor to store each prefix. */
  private readonly storedAt = new Map<number, number>()
  private readonly pieces = new Map<number, number>()
  /** The call that listed the pieces of each opening block, by the block's prefix. Calls list them only while it is new. */
  private readonly listers = new Map<number, Call>()
  private readonly openingBlocks = new Map<string | undefined, Call>()
  private readonly lastBlocks = new Map<string, Call>()
  private readonly dropped = new Map<Call, number>()
  private readonly systemBlocks = new Map<number, number>()
  private readonly toolSets = new Map<number, { at: number; order: number }>()

  /** The calls that have sent this prefix since its last pause, as the entry that they could have shared. */
  findEntry(span: Span): Entry | undefined {
    return this.prefixes.findLatest(span.prefix)
  }

  /** Whether one of those calls asked the vendor to store the prefix. */
  wasStored(span: Span): boolean {
    return (this.storedAt.get(span.prefix) ?? -Infinity) >= (this.findEntry(span)?.writtenAt ?? Infinity)
  }

  /** The window may be a sample, so what the calling process knew counts too. */
  hasPrefix(span: Span): boolean {
    return span.seen > 0 || this.findEntry(span) !== undefined
  }

  /** Milliseconds since the prefix was last sent, or Infinity. */
  measureGap(call: Call, span: Span): number {
    const lastUsed = this.findEntry(span)?.lastUsed ?? -Infinity
    return Math.min(call.at - lastUsed, span.idle < 0 ? Infinity : span.idle * 1000)
  }

  hasPiece(call: Call, hash: number): boolean {
    return call.at - (this.pieces.get(hash) ?? -Infinity) <= getLongTtlMs(call)
  }

  /** The pieces of a call's block, and for tools their hashes, which may have come with an earlier call. */
  describeBlock(call: Call, { prefix, position }: Span) {
    const { pieces = [], tool_hashes } = (this.listers.get(prefix) ?? call).trace
    return { pieces: pieces.filter(([at]) => at === position), tools: tool_hashes }
  }

  /** The latest call that had the same text in this opening block, whatever its settings. */
  findSameBlock(call: Call, span: Span): Call | undefined {
    const name = nameBlock(call, span)
    const earlier = name ? this.openingBlocks.get(name) : undefined
    return earlier && call.at - earlier.at <= getLongTtlMs(call) ? earlier : undefined
  }

  hasSystemBlock(call: Call, id: number): boolean {
    return call.at - (this.systemBlocks.get(id) ?? -Infinity) <= getLongTtlMs(call)
  }

  /** Finds the conversation's previous call, even under another prefix: its last block is among this call's blocks. */
  findPreviousTurn(call: Call): Call | undefined {
    const from = findPreviousTurnEnd(call)?.position ?? 0
    const blocks = call.trace.depth > 0 ? call.event.blocks.slice(0, -1) : []
    for (const { hash, position } of blocks.reverse()) {
      const earlier = position >= from ? this.lastBlocks.get(hash) : undefined
      if (earlier && call.at - earlier.at <= getLongestPauseMs(call)) return earlier
    }
    return undefined
  }

  /** The tokens of earlier turns that the call's conversation has dropped so far. */
  countDropped(call: Call): number {
    const [previous, end] = [this.findPreviousTurn(call), findPreviousTurnEnd(call)]
    if (!previous || !end) return 0
    const [was, kept] = [countTokens(previous) - countHead(previous), end.tokens - countHead(call)]
    return (this.dropped.get(previous) ?? 0) + Math.max(0, was - kept)
  }

  hadToolsInOtherOrder(call: Call): boolean {
    const { tools } = call.trace
    const last = tools && this.toolSets.get(tools.set)
    return last !== undefined && last.order !== tools?.order && call.at - last.at <= getLongTtlMs(call)
  }

  add(call: Call): void {
    const { at, event, trace, spans } = call
    this.vendor.add(call)
    this.dropped.set(call, this.countDropped(call))
    const prefixes = spans.map(({ prefix }) => prefix)
    this.prefixes.use(prefixes, { now: at, readyAt: getReadyAt(call, 'latest'), ttlMs: toTtlsMs(trace.rules) })
    for (const { prefix, flags } of spans) {
      if (trace.rules.caching === 'automatic' || flags & MARKED_FLAGS) this.storedAt.set(prefix, at)
    }
    for (const span of listOpening(call)) {
      if (span.seen === 0) this.listers.set(span.prefix, call)
      for (const [, , hash] of this.describeBlock(call, span).pieces) this.pieces.set(hash, at)
      this.openingBlocks.set(nameBlock(call, span), call)
    }
    for (const [id] of trace.system?.blocks ?? []) this.systemBlocks.set(id, at)
    const last = event.blocks.at(-1)
    if (last) this.lastBlocks.set(last.hash, call)
    if (trace.tools) this.toolSets.set(trace.tools.set, { at, order: trace.tools.order })
  }
}
