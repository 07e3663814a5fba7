import type { CostBreakdownRow, TelemetryTotals } from '../protocol/management'

export type Sum = Pick<
  TelemetryTotals,
  'calls' | 'cache_hit_rate' | 'cost_usd' | 'cost_without_caching_usd' | 'cost_with_usual_rule_usd'
> & {
  /** Calls whose cost is unknown, which the dollars leave out. */
  unpriced: number
}

const DAY_MS = 86_400_000

const total = (rows: TelemetryTotals[], of: (row: TelemetryTotals) => number | null) =>
  rows.reduce((sum, row) => sum + (of(row) ?? 0), 0)

export const unpricedCalls = (row: TelemetryTotals) => row.calls_without_price + row.calls_without_usage

/** Sums as the service does: null where no call's figure is known, and real cost for what was not simulated. */
export function sumOf(rows: TelemetryTotals[]): Sum {
  const unpriced = total(rows, unpricedCalls)
  const answered = total(rows, (row) => row.calls - row.memoized_calls - row.failed_calls)
  const isPriced = unpriced === 0 || answered > unpriced
  const isSimulated = rows.length === 0 || rows.some((row) => row.cost_with_usual_rule_usd !== null)
  const read = total(rows, ({ usage }) => usage?.cache_read_tokens ?? null)
  const prompt = read + total(rows, ({ usage }) => usage && usage.input_tokens + usage.cache_write_tokens)
  return {
    calls: total(rows, (row) => row.calls),
    unpriced,
    cache_hit_rate: prompt > 0 ? read / prompt : null,
    cost_usd: isPriced ? total(rows, (row) => row.cost_usd) : null,
    cost_without_caching_usd: isPriced ? total(rows, (row) => row.cost_without_caching_usd) : null,
    cost_with_usual_rule_usd:
      isPriced && isSimulated ? total(rows, (row) => row.cost_with_usual_rule_usd ?? row.cost_usd) : null,
  }
}

/** A row counts under each of its keys. */
export function groupBy(rows: CostBreakdownRow[], keysOf: (row: CostBreakdownRow) => string[]) {
  const groups = new Map<string, [CostBreakdownRow, ...CostBreakdownRow[]]>()
  for (const row of rows) {
    for (const key of keysOf(row)) {
      const group = groups.get(key)
      if (group) group.push(row)
      else groups.set(key, [row])
    }
  }
  return groups
}

export type Day = Sum & { date: string }

/** Every day from the first with a call to the last, the quiet ones between included. */
export function byDay(rows: CostBreakdownRow[]): Day[] {
  const groups = groupBy(rows, ({ date }) => [date])
  const times = [...groups.keys()].map(Date.parse)
  const days: Day[] = []
  for (let at = Math.min(...times), last = Math.max(...times); at <= last; at += DAY_MS) {
    const date = new Date(at).toISOString().slice(0, 10)
    days.push({ date, ...sumOf(groups.get(date) ?? []) })
  }
  return days
}
