import { billEvent, sumEventDollars } from '../billing/event-prices'
import { countPromptTokens } from '../models/cost'
import type { TelemetryEvent, Usage } from '../protocol/event'
import type { TelemetryTotals } from '../protocol/management'
import { COUNTERS, type Counter } from '../storage/service/tables'

export type Counts = Record<Counter, number>

export const createCounts = () => Object.fromEntries(COUNTERS.map((name) => [name, 0])) as Counts

export function addCounts(sum: Counts, more: Partial<Record<Counter, number | string>>): Counts {
  for (const name of COUNTERS) sum[name] += Number(more[name] ?? 0)
  return sum
}

export function countEvent(event: TelemetryEvent): Partial<Counts> {
  if (event.memoized) {
    const { hits = 1 } = event
    const avoided = event.avoided && (event.avoided.cost_usd ?? sumEventDollars(event))
    const priced = avoided !== undefined && { priced_hits: hits, avoided_cost_usd: avoided * hits }
    return { calls: hits, memoized_calls: hits, ...priced }
  }
  const { usage } = event
  const call = {
    calls: 1,
    failed_calls: event.failed ? 1 : 0,
    partial_calls: event.partial ? 1 : 0,
    cost_usd: event.cache_fees_usd ?? 0,
  }
  if (!usage) return { ...call, calls_without_usage: event.failed ? 0 : 1 }
  const cost = billEvent(event)
  if (!cost) return { ...call, ...usage, calls_without_price: 1 }
  const { input, output, inputUncached } = cost
  return {
    ...call,
    ...usage,
    priced_calls: 1,
    cost_usd: call.cost_usd + input + output,
    cost_without_caching_usd: inputUncached + output,
    input_without_caching_usd: inputUncached,
  }
}

/** Turns sums into figures for a reader, with null wherever a zero would only mean that nothing is known. */
export function toTotals(counts: Counts, usualRuleCost: number | null): TelemetryTotals {
  const { calls, memoized_calls, failed_calls, calls_without_usage, calls_without_price, priced_calls } = counts
  const { input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, cache_write_long_tokens } = counts
  const usage: Usage = { input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, cache_write_long_tokens }
  const usageKnown = priced_calls + calls_without_price > 0 || calls_without_usage === 0
  const costKnown = priced_calls > 0 || calls_without_usage + calls_without_price === 0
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
  }
}
