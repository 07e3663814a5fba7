import type { CostBreakdownRow } from '../../../core/protocol/management'
import { groupRows } from '../../../core/reports/groups'
import { countUnpriced, sumRows, type Totals } from '../../../core/reports/sums'
import { DAY_MS } from '../../../core/util/time'

/** The page shows all three costs as unknown where no answered call had a price, even if a failed call was billed. */
export function hideUnknownCosts<Sum extends Totals>(sum: Sum): Sum {
  const unpriced = countUnpriced(sum)
  if (unpriced === 0 || sum.calls - sum.memoized_calls - sum.failed_calls > unpriced) return sum
  return { ...sum, cost_usd: null, cost_without_caching_usd: null, cost_with_usual_rule_usd: null }
}

/** With no calls there is nothing to simulate, so the page shows the usual rule's cost as zero rather than unknown. */
export const sumPeriod = (rows: CostBreakdownRow[]): Totals =>
  rows.length > 0 ? hideUnknownCosts(sumRows(rows)) : { ...sumRows([]), cost_with_usual_rule_usd: 0 }

export type Day = Totals & { date: string }

/** Sums every day from the first with a call to the last, including the quiet ones between. */
export function sumByDay(rows: CostBreakdownRow[]): Day[] {
  const sums = new Map(groupRows(rows, ['day']).map((day) => [day.date ?? '', hideUnknownCosts(day)]))
  const times = [...sums.keys()].map(Date.parse)
  const days: Day[] = []
  for (let at = Math.min(...times), last = Math.max(...times); at <= last; at += DAY_MS) {
    const date = new Date(at).toISOString().slice(0, 10)
    days.push({ ...(sums.get(date) ?? sumPeriod([])), date })
  }
  return days
}
