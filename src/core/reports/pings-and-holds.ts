import type { HoldTotals, PingTotals, TelemetryTotals } from '../protocol/management'
import { sumFields } from '../util/numbers'

export const NO_PINGS: Readonly<PingTotals> = {
  sent: 0,
  failed: 0,
  without_cost: 0,
  cost_usd: 0,
  kept_warm_tokens: 0,
  estimated_savings_usd: 0,
}

export const NO_HOLDS: Readonly<HoldTotals> = { calls: 0, total_ms: 0 }

/** Dollars that add up to zero are null if any row's are unknown, as in the service's own totals. */
export function sumPings(rows: TelemetryTotals[]): PingTotals | undefined {
  const parts = rows.flatMap(({ pings }) => pings ?? [])
  if (parts.length === 0) return undefined
  const sums = sumFields(NO_PINGS, parts)
  const dollars = (field: keyof PingTotals) => sums[field] || (parts.some((part) => part[field] === null) ? null : 0)
  return { ...sums, cost_usd: dollars('cost_usd'), estimated_savings_usd: dollars('estimated_savings_usd') }
}

export function sumHolds(rows: TelemetryTotals[]): HoldTotals | undefined {
  const parts = rows.flatMap(({ holds }) => holds ?? [])
  return parts.length > 0 ? sumFields(NO_HOLDS, parts) : undefined
}

export const computeMeanHoldMs = ({ calls, total_ms }: HoldTotals) => (calls > 0 ? total_ms / calls : 0)
