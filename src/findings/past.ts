import type { Call } from '../optimizer/calls'
import { CLEAR_OF_MINIMUM } from '../optimizer/vendor-check'
import { MARKED_FLAGS } from '../prompt/spans'
import type { Span } from '../prompt/types'

const FIRST_TOKEN_MS = { least: 500, most: 5000 }
const MISSES_TO_FAIL = 3

interface Use {
  at: number
  /** When the first call since a pause could be expected to have stored it. */
  readyAt: number
  /** Whether a call has asked the vendor to store it since that pause. */
  isStored: boolean
}

export const shortMsOf = ({ trace }: Call) => trace.rules.short.seconds * 1000
export const longMsOf = ({ trace: { rules } }: Call) => (rules.long ?? rules.short).seconds * 1000

/** When a call's writes can be read. */
export const readyAtOf = ({ at, event }: Call) =>
  at + Math.min(Math.max(event.latency_ms ?? 0, FIRST_TOKEN_MS.least), FIRST_TOKEN_MS.most)

/** Garner stops writing to a vendor that does not read. Its few trials then have to speak for the calls between. */
export class VendorRecord {
  private missesInARow = 0

  get isFailing(): boolean {
    return this.missesInARow >= MISSES_TO_FAIL
  }

  add({ event: { usage }, trace: { expected, rules } }: Call): void {
    if (usage?.cache_read_tokens) this.missesInARow = 0
    else if (usage && (expected?.read ?? 0) > CLEAR_OF_MINIMUM * rules.minTokens) this.missesInARow++
  }
}

/** What all processes together had sent before a call. */
export class Past {
  readonly vendor = new VendorRecord()
  private readonly prefixes = new Map<number, Use>()
  private readonly pieces = new Map<number, number>()
  private readonly lastBlocks = new Map<string, Call>()
  private readonly systemBlocks = new Map<number, number>()
  private readonly toolSets = new Map<number, { at: number; order: number }>()

  useOf(span: Span | undefined): Use | undefined {
    return span && this.prefixes.get(span.prefix)
  }

  /** The window may be a sample, so what the calling process knew counts too. */
  knows(span: Span): boolean {
    return span.seen > 0 || this.prefixes.has(span.prefix)
  }

  /** Milliseconds since the prefix was last sent, or Infinity. */
  gapOf(call: Call, span: Span): number {
    return Math.min(call.at - (this.useOf(span)?.at ?? -Infinity), span.idle < 0 ? Infinity : span.idle * 1000)
  }

  hasPiece(call: Call, hash: number): boolean {
    return call.at - (this.pieces.get(hash) ?? -Infinity) <= longMsOf(call)
  }

  hasSystemBlock(call: Call, id: number): boolean {
    return call.at - (this.systemBlocks.get(id) ?? -Infinity) <= longMsOf(call)
  }

  /** The recent call whose last block this one holds, ahead of its own last block. */
  continuedBy(call: Call): Call | undefined {
    const { blocks } = call.event
    for (let at = call.trace.depth > 0 ? blocks.length - 2 : -1; at >= 0; at--) {
      const earlier = this.lastBlocks.get(blocks[at]?.hash ?? '')
      if (earlier && call.at - earlier.at <= shortMsOf(call)) return earlier
    }
    return undefined
  }

  hadToolsInOtherOrder(call: Call): boolean {
    const { tools } = call.trace
    const last = tools && this.toolSets.get(tools.set)
    return last !== undefined && last.order !== tools?.order && call.at - last.at <= longMsOf(call)
  }

  add(call: Call): void {
    const { at, event, trace, spans } = call
    const readyAt = readyAtOf(call)
    this.vendor.add(call)
    for (const { prefix, flags } of spans) {
      const isStored = trace.rules.caching === 'automatic' || (flags & MARKED_FLAGS) !== 0
      const use = this.prefixes.get(prefix)
      if (!use || at - use.at > shortMsOf(call)) this.prefixes.set(prefix, { at, readyAt, isStored })
      else {
        use.at = at
        use.isStored ||= isStored
      }
    }
    for (const [, , hash] of trace.pieces ?? []) this.pieces.set(hash, at)
    for (const [id] of trace.system?.blocks ?? []) this.systemBlocks.set(id, at)
    const last = event.blocks.at(-1)
    if (last) this.lastBlocks.set(last.hash, call)
    if (trace.tools) this.toolSets.set(trace.tools.set, { at, order: trace.tools.order })
  }
}
