/**
 * Lets a log's own usage outrank the simulation in replay's findings. Garner still learns from the simulated vendor, which
 * is the one that bills it, so the replayed costs stay as they are.
 */

import type { TelemetryEvent } from '../../core/protocol/event'
import { createLru } from '../../core/util/lru'
import { findInsights, optimize } from '../../learning'
import type { RunInput } from '../../learning/findings'
import { type OpenBackend, openEmbedded } from '../../sdk/sync/connection'
import { countPromptTokens, type TokenCounts } from '../../vendors/models/cost'
import type { LoggedCall } from './calls'

/** Bounds memory. Findings rest on the latest calls, and any from before these keep their simulated usage. */
const MAX_CALLS = 100_000
/** The vendor failed to read where it read less than this share of what the simulation did for the same request. */
const MISSED_SHARE = 0.5

/** One call's usage: as the vendor reported it, as simulated for the same request, and as simulated for Garner's. */
interface Usages {
  logged: TokenCounts
  asLogged: TokenCounts
  withGarner: TokenCounts
}

/** Replay names a call by its start and its simulated size, since that is all that it shares with the call's event. */
const nameCall = (atMs: number, usage: TokenCounts | null) => `${Math.floor(atMs)} ${usage && countPromptTokens(usage)}`

/** Turns up to `tokens` that were written, and then any that were plain input, into reads. */
function addReads(usage: TokenCounts, tokens: number): TokenCounts {
  const fromWrites = Math.min(tokens, usage.cache_write_tokens)
  const fromInput = Math.min(tokens - fromWrites, usage.input_tokens)
  const written = usage.cache_write_tokens - fromWrites
  return {
    ...usage,
    input_tokens: usage.input_tokens - fromInput,
    cache_read_tokens: usage.cache_read_tokens + fromWrites + fromInput,
    cache_write_tokens: written,
    cache_write_long_tokens: Math.min(written, usage.cache_write_long_tokens),
  }
}

export class LoggedBills {
  private readonly bills = createLru<string, Pick<TelemetryEvent, 'usage' | 'miss'>>(MAX_CALLS)

  /** With `replacesMarkers`, the log's writes are not those that Garner would make. */
  constructor(private readonly replacesMarkers: boolean) {}

  /** Findings are about what Garner would leave, so the reads that its edits add are credited, unless the vendor failed. */
  add({ atMs, meter }: LoggedCall, { logged, asLogged, withGarner }: Usages): void {
    const hasFailed = logged.cache_read_tokens < MISSED_SHARE * asLogged.cache_read_tokens
    if (this.replacesMarkers && !hasFailed) return
    const read = Math.max(logged.cache_read_tokens, asLogged.cache_read_tokens)
    const gained = hasFailed ? 0 : Math.max(0, withGarner.cache_read_tokens - read)
    const bill = { usage: addReads(logged, gained), ...(meter.miss && { miss: meter.miss }) }
    if (bill.miss) bill.miss = { ...bill.miss, tokens: Math.max(0, bill.miss.tokens - gained) }
    this.bills.set(nameCall(atMs, withGarner), bill)
  }

  readonly openBackend: OpenBackend = (storage, context) =>
    openEmbedded(storage, { ...context, optimize: (input, findings) => this.optimize(input, findings) })

  private *optimize(input: RunInput, findings: 'now' | 'later' | undefined): ReturnType<typeof optimize> {
    const result = yield* optimize(input, 'later')
    if (findings === 'later') return result
    const events = input.events.map((event) => ({
      ...event,
      ...this.bills.get(nameCall(Date.parse(event.timestamp), event.usage)),
    }))
    return { ...result, insights: yield* findInsights({ ...input, events }) }
  }
}
