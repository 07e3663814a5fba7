import type { HoldTotals, PingTotals, TelemetryTotals } from '../protocol/management'

export const NO_PINGS: Readonly<PingTotals> = {
  sent: 0,
  failed: 0,
  without_cost: 0,
  cost_usd: 0,
  kept_warm_tokens: 0,
  estimated_savings_usd: 0,
}

export const NO_HOLDS: Readonly<HoldTotals> = { calls: 0, total_ms: 0 }

const sumField = <Field extends string>(parts: Record<Field, number | null>[], field: Field) =>
  parts.reduce((total, part) => total + (part[field] ?? 0), 0)

/** Adds up the rows' pings by the service's rule, which gives null where a zero would only mean that nothing is known. */
export function sumPings(rows: TelemetryTotals[]): PingTotals | undefined {
  const parts = rows.flatMap(({ pings }) => pings ?? [])
  if (parts.length === 0) return undefined
  const sumDollars = (field: 'cost_usd' | 'estimated_savings_usd') =>
    sumField(parts, field) || (parts.some((part) => part[field] === null) ? null : 0)
  return {
    sent: sumField(parts, 'sent'),
    failed: sumField(parts, 'failed'),
    without_cost: sumField(parts, 'without_cost'),
    cost_usd: sumDollars('cost_usd'),
    kept_warm_tokens: sumField(parts, 'kept_warm_tokens'),
    estimated_savings_usd: sumDollars('estimated_savings_usd'),
  }
}

export function sumHolds(rows: TelemetryTotals[]): HoldTotals | undefined {
  const parts = rows.flatMap(({ holds }) => holds ?? [])
  return parts.length > 0 ? { calls: sumField(parts, 'calls'), total_ms: sumField(parts, 'total_ms') } : undefined
}

export const computeMeanHoldMs = ({ calls, total_ms }: HoldTotals) => (calls > 0 ? total_ms / calls : 0)
