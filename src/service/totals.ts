import type { TelemetryEvent, Usage } from '../core/protocol/event'
import type { DroppedTotals, PingTotals, TelemetryTotals } from '../core/protocol/management'
import { toObservedTotals } from '../core/reports/observed'
import { toIsoTime } from '../core/util/time'
import { billEvent, sumEventDollars } from '../vendors/billing/event-prices'
import { countKeptWarm, estimatePingSaving, simulateSaving } from '../vendors/billing/savings'
import { countPromptTokens } from '../vendors/models/cost'
import { COUNTERS, type Counter, type DroppedSpan } from './database/tables'

export type Counts = Record<Counter, number>

const NO_COUNTS = Object.fromEntries(COUNTERS.map((name) => [name, 0])) as Counts

export const createCounts = (): Counts => ({ ...NO_COUNTS })

export function addCounts(sum: Counts, more: Partial<Record<Counter, number | string>>): Counts {
  for (const name of COUNTERS) sum[name] += Number(more[name] ?? 0)
  return sum
}

/** What the calls themselves cost. Neither baseline sends pings, so both start from this. */
export const computeCallCost = (counts: Counts) => counts.cost_usd - counts.ping_cost_usd

/** A ping adds to the cost, but not to the calls' tokens or baselines: without caching it would not have been sent. */
function addPing(sum: Counts, event: TelemetryEvent): void {
  const cost = sumEventDollars(event)
  sum.pings++
  if (event.failed) sum.failed_pings++
  if (cost === undefined && (!event.failed || event.partial)) sum.pings_without_cost++
  sum.cost_usd += cost ?? 0
  sum.ping_cost_usd += cost ?? 0
}

function addPingSaving(sum: Counts, event: TelemetryEvent): void {
  const tokens = countKeptWarm(event)
  const saving = estimatePingSaving(event)
  sum.kept_warm_tokens += tokens
  if (saving === undefined) return
  sum.priced_kept_warm_tokens += tokens
  sum.ping_savings_usd += saving
}

function addHits(sum: Counts, event: TelemetryEvent): void {
  const { hits = 1 } = event
  const avoided = event.avoided && (event.avoided.cost_usd ?? sumEventDollars(event))
  sum.calls += hits
  sum.memoized_calls += hits
  if (avoided === undefined) return
  sum.priced_hits += hits
  sum.avoided_cost_usd += avoided * hits
}

function addBill(sum: Counts, event: TelemetryEvent, usage: Usage): void {
  sum.input_tokens += usage.input_tokens
  sum.output_tokens += usage.output_tokens
  sum.cache_read_tokens += usage.cache_read_tokens
  sum.cache_write_tokens += usage.cache_write_tokens
  sum.cache_write_long_tokens += usage.cache_write_long_tokens
  const cost = billEvent(event)
  if (!cost) {
    sum.calls_without_price++
    return
  }
  sum.priced_calls++
  sum.cost_usd += cost.input + cost.output
  sum.cost_without_caching_usd += cost.inputUncached + cost.output
  sum.input_without_caching_usd += cost.inputUncached
}

function addObserved(sum: Counts, event: TelemetryEvent): void {
  const [cost, saving] = [sumEventDollars(event), simulateSaving(event)]
  sum.observed_calls++
  if (cost === undefined || saving === undefined) {
    if (event.usage || !event.failed) sum.observed_without_cost++
    return
  }
  sum.observed_cost_usd += cost
  sum.observed_savings_usd += saving
}

function addCall(sum: Counts, event: TelemetryEvent): void {
  sum.calls++
  if (event.failed) sum.failed_calls++
  if (event.partial) sum.partial_calls++
  if (event.held_ms !== undefined) sum.held_calls++
  sum.held_ms += event.held_ms ?? 0
  sum.cost_usd += event.cache_fees_usd ?? 0
  addPingSaving(sum, event)
  if (event.observed) addObserved(sum, event)
  if (event.usage) addBill(sum, event, event.usage)
  else if (!event.failed) sum.calls_without_usage++
}

/** Counts an event into `sum`, in place. */
export function addEvent(sum: Counts, event: TelemetryEvent): Counts {
  if (event.ping) addPing(sum, event)
  else if (event.memoized) addHits(sum, event)
  else addCall(sum, event)
  return sum
}

function toPingTotals(counts: Counts): PingTotals | undefined {
  const { pings: sent, failed_pings: failed, pings_without_cost: without_cost, kept_warm_tokens } = counts
  if (sent + kept_warm_tokens === 0) return undefined
  const isCostKnown = without_cost === 0 || counts.ping_cost_usd > 0
  const isSavingKnown = kept_warm_tokens === 0 || counts.priced_kept_warm_tokens > 0
  return {
    sent,
    failed,
    without_cost,
    cost_usd: isCostKnown ? counts.ping_cost_usd : null,
    kept_warm_tokens,
    estimated_savings_usd: isSavingKnown ? counts.ping_savings_usd : null,
  }
}

export function joinSpans(spans: Partial<DroppedSpan>[]): DroppedSpan {
  const pick = (name: keyof DroppedSpan, choose: (a: number, b: number) => number) => {
    const times = spans.flatMap((span) => span[name] ?? []).map(Number)
    return times.length > 0 ? times.reduce((a, b) => choose(a, b)) : null
  }
  return { dropped_from: pick('dropped_from', Math.min), dropped_to: pick('dropped_to', Math.max) }
}

function toDroppedTotals(counts: Counts, { dropped_from, dropped_to }: DroppedSpan): DroppedTotals | undefined {
  if (dropped_from === null || dropped_to === null) return undefined
  const { folded_calls, lost_calls, lost_pings } = counts
  return { folded_calls, lost_calls, lost_pings, from: toIsoTime(dropped_from), to: toIsoTime(dropped_to) }
}

function readObserved(counts: Counts): TelemetryTotals['observed'] {
  const { observed_calls: calls, observed_without_cost, observed_cost_usd, observed_savings_usd } = counts
  return calls > 0 ? toObservedTotals(calls, observed_without_cost, observed_cost_usd, observed_savings_usd) : undefined
}

/** Turns sums into figures for a reader, with null wherever a zero would only mean that nothing is known. */
export function toTotals(counts: Counts, usualRuleCost: number | null, span: DroppedSpan): TelemetryTotals {
  const { calls, memoized_calls, failed_calls, calls_without_usage, calls_without_price, priced_calls } = counts
  const { input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, cache_write_long_tokens } = counts
  const usage: Usage = { input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, cache_write_long_tokens }
  const usageKnown = priced_calls + calls_without_price > 0 || calls_without_usage + counts.lost_calls === 0
  const pings = toPingTotals(counts)
  const dropped = toDroppedTotals(counts, span)
  const observed = readObserved(counts)
  const unknown = calls_without_usage + calls_without_price + counts.lost_calls + counts.lost_pings
  const costKnown = priced_calls > 0 || (unknown === 0 && pings?.cost_usd !== null)
  const prompt = countPromptTokens(usage)
  return {
    calls,
    memoized_calls,
    failed_calls,
    partial_calls: counts.partial_calls,
    calls_without_usage,
    calls_without_price,
    usage: usageKnown ? usage : null,
    cache_hit_rate: prompt > 0 ? cache_read_tokens / prompt : null,
    cost_usd: costKnown ? counts.cost_usd : null,
    cost_without_caching_usd: costKnown ? counts.cost_without_caching_usd : null,
    savings_usd: costKnown ? counts.cost_without_caching_usd - counts.cost_usd : null,
    cost_with_usual_rule_usd: usualRuleCost,
    avoided_cost_usd: counts.priced_hits > 0 || memoized_calls === 0 ? counts.avoided_cost_usd : null,
    ...(pings && { pings }),
    ...(counts.held_calls > 0 && { holds: { calls: counts.held_calls, total_ms: counts.held_ms } }),
    ...(dropped && { dropped }),
    ...(observed && { observed }),
  }
}
