import { billEvent, sumEventDollars } from '../billing/event-prices'
import { countKeptWarm, estimatePingSaving } from '../billing/kept-warm'
import { countPromptTokens } from '../models/cost'
import type { TelemetryEvent, Usage } from '../protocol/event'
import type { PingTotals, TelemetryTotals } from '../protocol/management'
import { COUNTERS, type Counter } from '../storage/service/tables'

export type Counts = Record<Counter, number>

export const createCounts = () => Object.fromEntries(COUNTERS.map((name) => [name, 0])) as Counts

export function addCounts(sum: Counts, more: Partial<Record<Counter, number | string>>): Counts {
  for (const name of COUNTERS) sum[name] += Number(more[name] ?? 0)
  return sum
}

/** What the calls themselves cost. Neither baseline sends pings, so both start from this. */
export const computeCallCost = (counts: Counts) => counts.cost_usd - counts.ping_cost_usd

/** A ping adds to the bill and to no other figure of the calls', since its tokens would not exist without caching. */
function countPing(event: TelemetryEvent): Partial<Counts> {
  const cost = sumEventDollars(event)
  const ping = { pings: 1, failed_pings: event.failed ? 1 : 0 }
  if (cost === undefined) return { ...ping, pings_without_cost: event.failed ? 0 : 1 }
  return { ...ping, cost_usd: cost, ping_cost_usd: cost }
}

function countPingSaving(event: TelemetryEvent): Partial<Counts> {
  const tokens = countKeptWarm(event)
  const saving = estimatePingSaving(event)
  const priced = saving !== undefined && { priced_kept_warm_tokens: tokens, ping_savings_usd: saving }
  return { kept_warm_tokens: tokens, ...priced }
}

export function countEvent(event: TelemetryEvent): Partial<Counts> {
  if (event.ping) return countPing(event)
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
    held_calls: event.held_ms === undefined ? 0 : 1,
    held_ms: event.held_ms ?? 0,
    ...countPingSaving(event),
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

/** Turns sums into figures for a reader, with null wherever a zero would only mean that nothing is known. */
export function toTotals(counts: Counts, usualRuleCost: number | null): TelemetryTotals {
  const { calls, memoized_calls, failed_calls, calls_without_usage, calls_without_price, priced_calls } = counts
  const { input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, cache_write_long_tokens } = counts
  const usage: Usage = { input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, cache_write_long_tokens }
  const usageKnown = priced_calls + calls_without_price > 0 || calls_without_usage === 0
  const pings = toPingTotals(counts)
  const costKnown = priced_calls > 0 || (calls_without_usage + calls_without_price === 0 && pings?.cost_usd !== null)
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
  }
}
