import type { CostBreakdownRow, TelemetryApi } from '../../../core/protocol/management'
import { DAY_MS, toIsoTime } from '../../../core/util/time'
import { ROLLUP_DAYS } from '../../../service/retention'

/** Whole UTC days, both ends included. */
export interface Period {
  from: string
  to: string
  rows: CostBreakdownRow[]
}

/** Reads the period that ends today, and the one before it unless some of its days are no longer kept. */
export async function readPeriods(
  telemetry: TelemetryApi,
  days: number,
): Promise<{ current: Period; previous: Period | undefined }> {
  // The service dated the rows, so its clock decides what today is.
  const todayMs = Date.parse((await telemetry.getSummary(1)).since) + DAY_MS
  const { cost_breakdown } = await telemetry.getCostBreakdown(Math.min(2 * days, ROLLUP_DAYS))
  const toDate = (daysAgo: number) => toIsoTime(todayMs - daysAgo * DAY_MS).slice(0, 10)
  const ending = (daysAgo: number): Period => {
    const [from, to] = [toDate(daysAgo + days - 1), toDate(daysAgo)]
    return { from, to, rows: cost_breakdown.filter(({ date }) => date >= from && (daysAgo === 0 || date <= to)) }
  }
  return { current: ending(0), previous: 2 * days <= ROLLUP_DAYS ? ending(days) : undefined }
}
