import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import type { Call } from '../optimizer/calls'
import { CLEAR_OF_MINIMUM } from '../optimizer/vendor-check'

/** An event has only the whole call's latency, so the time to its first token is taken to lie within these bounds. */
const FIRST_TOKEN_MS = { least: 500, most: 5000 }
/** Any vendor misses now and then, so it takes this many misses in a row to blame it. */
const MISSES_TO_FAIL = 3

interface Use {
  at: number
  /** When the first call since a pause could be expected to have stored it. */
  readyAt: number
  /** Whether a call has asked the vendor to store it since that pause. */
  isStored: boolean
  /** How many calls have sent it since that pause. */
  calls: number
}

export const getShortTtlMs = ({ trace }: Call) => trace.rules.short.seconds * 1000
export const getLongTtlMs = ({ trace: { rules } }: Call) => (rules.long ?? rules.short).seconds * 1000

/** When a call's writes can be read. */
export const estimateReadyAt = ({ at, event }: { at: number; event: Pick<Call['event'], 'latency_ms'> }) =>
  at + Math.min(Math.max(event.latency_ms ?? 0, FIRST_TOKEN_MS.least), FIRST_TOKEN_MS.most)

/** When the call would have started had `stagger` not held it. */
export const getArrival = ({ at, event }: Call) => at - (event.held_ms ?? 0)

/** Tracks whether expected reads miss. Garner then suspends writes, so the verdict must outlast the calls between. */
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
  private readonly prefixes = new Map<number, Use>()
  private readonly pieces = new Map<number, number>()
  private readonly lastBlocks = new Map<string, Call>()
  private readonly systemBlocks = new Map<number, number>()
  private readonly toolSets = new Map<number, { at: number; order: number }>()

  findUse(span: Span | undefined): Use | undefined {
    return span && this.prefixes.get(span.prefix)
  }

  /** The window may be a sample, so what the calling process knew counts too. */
  hasPrefix(span: Span): boolean {
    return span.seen > 0 || this.prefixes.has(span.prefix)
  }

  /** Milliseconds since the prefix was last sent, or Infinity. */
  measureGap(call: Call, span: Span): number {
    return Math.min(call.at - (this.findUse(span)?.at ?? -Infinity), span.idle < 0 ? Infinity : span.idle * 1000)
  }

  hasPiece(call: Call, hash: number): boolean {
    return call.at - (this.pieces.get(hash) ?? -Infinity) <= getLongTtlMs(call)
  }

  hasSystemBlock(call: Call, id: number): boolean {
    return call.at - (this.systemBlocks.get(id) ?? -Infinity) <= getLongTtlMs(call)
  }

  /** Finds the conversation's previous call, even under another prefix: its last block is among this call's blocks. */
  findPreviousTurn(call: Call): Call | undefined {
    const { blocks } = call.event
    for (let at = call.trace.depth > 0 ? blocks.length - 2 : -1; at >= 0; at--) {
      const earlier = this.lastBlocks.get(blocks[at]?.hash ?? '')
      if (earlier && call.at - earlier.at <= getShortTtlMs(call)) return earlier
    }
    return undefined
  }

  hadToolsInOtherOrder(call: Call): boolean {
    const { tools } = call.trace
    const last = tools && this.toolSets.get(tools.set)
    return last !== undefined && last.order !== tools?.order && call.at - last.at <= getLongTtlMs(call)
  }

  add(call: Call): void {
    const { at, event, trace, spans } = call
    const readyAt = estimateReadyAt(call)
    this.vendor.add(call)
    for (const { prefix, flags } of spans) {
      const isStored = trace.rules.caching === 'automatic' || (flags & MARKED_FLAGS) !== 0
      const use = this.prefixes.get(prefix)
      if (!use || at - use.at > getShortTtlMs(call)) this.prefixes.set(prefix, { at, readyAt, isStored, calls: 1 })
      else {
        use.at = at
        use.calls++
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
