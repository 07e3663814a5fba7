import type { Usage } from '../protocol/event'
import type { TelemetryTotals } from '../protocol/management'
import { sum } from '../util/numbers'
import { countLost, sumDropped } from './dropped'
import { sumObserved } from './observed'
import { sumHolds, sumPings } from './pings-and-holds'

export interface Totals extends TelemetryTotals {
  /** Simulated. Negative for a loss. */
  savings_vs_usual_rule_usd: number | null
}

/** Counts the calls whose cost is unknown, which the dollars leave out. */
export const countUnpriced = (row: TelemetryTotals) => row.calls_without_price + row.calls_without_usage

/** A day with no calls can still have traffic: pings go on after the last call, and lost calls are counted apart. */
export const hasTraffic = ({ calls, pings, dropped }: TelemetryTotals) => calls > 0 || Boolean(pings ?? dropped)

const computeCallCost = ({ cost_usd, pings }: TelemetryTotals) =>
  cost_usd === null ? 0 : cost_usd - (pings?.cost_usd ?? 0)

const hasPricedCall = (row: TelemetryTotals) =>
  row.cost_usd !== null &&
  (computeCallCost(row) > 0 || row.calls - row.memoized_calls - row.failed_calls > countUnpriced(row))

/** Adds rows up as the service does: a figure that is unknown for every call is null, since zero would read as free. */
export function sumRows(rows: TelemetryTotals[]): Totals {
  const sumTokens = (kind: keyof Usage) => sum(rows, (row) => row.usage?.[kind])
  const usage = {
    input_tokens: sumTokens('input_tokens'),
    output_tokens: sumTokens('output_tokens'),
    cache_read_tokens: sumTokens('cache_read_tokens'),
    cache_write_tokens: sumTokens('cache_write_tokens'),
    cache_write_long_tokens: sumTokens('cache_write_long_tokens'),
  }
  const promptTokens = usage.input_tokens + usage.cache_read_tokens + usage.cache_write_tokens
  const memoized = sum(rows, (row) => row.memoized_calls)
  const withoutUsage = sum(rows, (row) => row.calls_without_usage)
  const withoutPrice = sum(rows, (row) => row.calls_without_price)
  const cost = sum(rows, (row) => row.cost_usd ?? row.pings?.cost_usd)
  const uncached = sum(rows, (row) => row.cost_without_caching_usd)
  // A row that was not simulated counts at its calls' real cost, since the usual rule sends no pings.
  const usual = sum(rows, (row) => row.cost_with_usual_rule_usd ?? computeCallCost(row))
  const [pings, holds, dropped, observed] = [sumPings(rows), sumHolds(rows), sumDropped(rows), sumObserved(rows)]

  const isCostKnown =
    rows.some(hasPricedCall) || (withoutUsage + withoutPrice + sum(rows, countLost) === 0 && pings?.cost_usd !== null)
  const isSimulated = rows.some((row) => row.cost_with_usual_rule_usd !== null)
  const isAvoidedKnown = memoized === 0 || rows.some((row) => row.memoized_calls > 0 && row.avoided_cost_usd !== null)
  return {
    calls: sum(rows, (row) => row.calls),
    memoized_calls: memoized,
    failed_calls: sum(rows, (row) => row.failed_calls),
    // An older server does not count these, which is not the same as counting none.
    partial_calls: rows.some((row) => row.partial_calls === undefined)
      ? undefined
      : sum(rows, (row) => row.partial_calls),
    calls_without_usage: withoutUsage,
    calls_without_price: withoutPrice,
    usage: isCostKnown || withoutPrice > 0 || withoutUsage + (dropped?.lost_calls ?? 0) === 0 ? usage : null,
    cache_hit_rate: promptTokens > 0 ? usage.cache_read_tokens / promptTokens : null,
    cost_usd: isCostKnown ? cost : null,
    cost_without_caching_usd: isCostKnown ? uncached : null,
    savings_usd: isCostKnown ? uncached - cost : null,
    cost_with_usual_rule_usd: isSimulated ? usual : null,
    avoided_cost_usd: isAvoidedKnown ? sum(rows, (row) => row.avoided_cost_usd) : null,
    savings_vs_usual_rule_usd: isSimulated && isCostKnown ? usual - cost : null,
    ...(pings && { pings }),
    ...(holds && { holds }),
    ...(dropped && { dropped }),
    ...(observed && { observed }),
  }
}
