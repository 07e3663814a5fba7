import type { CostBreakdownRow, TelemetryApi } from '../../protocol/management'
import { ROLLUP_DAYS } from '../../service/retention'
import { DAY_MS, toIsoTime } from '../../util/time'

/** Whole UTC days, both ends included. */
export interface Period {
  from: string
  to: string
  rows: CostBreakdownRow[]
}

/** The days that end today, and as many before them. Those are left out if some are no longer kept. */
export async function readPeriods(
  telemetry: TelemetryApi,
  days: number,
): Promise<{ current: Period; previous: Period | undefined }> {
  // Today is by the clock of the service, which dated the rows.
  const todayMs = Date.parse((await telemetry.getSummary(1)).since) + DAY_MS
  const { cost_breakdown } = await telemetry.getCostBreakdown(Math.min(2 * days, ROLLUP_DAYS))
  const dateOf = (daysAgo: number) => toIsoTime(todayMs - daysAgo * DAY_MS).slice(0, 10)
  const ending = (daysAgo: number): Period => {
    const [from, to] = [dateOf(daysAgo + days - 1), dateOf(daysAgo)]
    return { from, to, rows: cost_breakdown.filter(({ date }) => date >= from && (daysAgo === 0 || date <= to)) }
  }
  return { current: ending(0), previous: 2 * days <= ROLLUP_DAYS ? ending(days) : undefined }
}
