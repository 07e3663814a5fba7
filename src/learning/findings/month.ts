/** Scales a site's traffic up to 30 days, allowing for nights and weekends, and says how sure that is. */

import type { Finding, StoredFinding } from '../../core/protocol/insights'
import { sum } from '../../core/util/numbers'
import { DAY_MS, HOUR_MS } from '../../core/util/time'

const WEEKS_A_MONTH = 30 / 7
/** A site that pauses this long keeps working hours, so it is likely to rest at weekends too. */
const NIGHT_MS = 8 * HOUR_MS
/** An overdue finding is kept for this long, since its site may only be resting over a long weekend. */
const LONG_WEEKEND_MS = 3 * DAY_MS

/** The calls in 24 hours. `start` is in epoch milliseconds. */
export interface Day {
  start: number
  calls: number
}

/** Calls in 30 days. */
export interface Month {
  likely?: number
  range?: [low: number, high: number]
}

const findLongestPause = (times: number[]) =>
  times.reduce((longest, at, index) => Math.max(longest, at - (times[index - 1] ?? at)), 0)

const isWeekend = ({ start }: Day) => new Date(start + DAY_MS / 2).getUTCDay() % 6 === 0

/** The latest whole days, counted back from the last call. They are whole weeks where there is at least one. */
function listDays(times: number[], sampleRate: number): Day[] {
  const end = times.at(-1) ?? 0
  const whole = Math.floor((end - (times[0] ?? 0)) / DAY_MS)
  const length = whole < 7 ? whole : whole - (whole % 7)
  const days = Array.from({ length }, (_, back) => ({ start: end - (back + 1) * DAY_MS, calls: 0 }))
  for (const at of times) {
    const day = days[Math.floor((end - at) / DAY_MS)]
    if (day) day.calls += 1 / sampleRate
  }
  return days
}

/** `times` are those of the site's calls, in order. `counted` are its days from the totals, which may go further back. */
export function estimateMonth(times: number[], sampleRate: number, counted: Day[]): Month {
  const own = listDays(times, sampleRate)
  const days = counted.length > own.length ? counted : own
  if (days.length === 0) {
    const spanMs = (times.at(-1) ?? 0) - (times[0] ?? 0)
    const calls = times.length / sampleRate
    // At the least these calls come once on each weekday, and at the most they go on round the clock.
    return spanMs < HOUR_MS ? {} : { range: [calls * 5 * WEEKS_A_MONTH, (calls * 30 * DAY_MS) / spanMs] }
  }
  const average = (some: Day[]) => (some.length > 0 ? sum(some, ({ calls }) => calls) / some.length : undefined)
  const [weekday, weekend] = [average(days.filter((day) => !isWeekend(day))), average(days.filter(isWeekend))]
  const scale = (unseen: number) => (5 * (weekday ?? unseen) + 2 * (weekend ?? unseen)) * WEEKS_A_MONTH
  const [low, high] = [scale(0), scale(average(days) as number)]
  if (weekday !== undefined && weekend !== undefined) return { likely: low }
  const restsAtWeekends = weekend === undefined && findLongestPause(times) >= NIGHT_MS
  return { likely: restsAtWeekends ? low : high, range: [low, high] }
}

/** When a fault that happened at these times will have happened again, if it is still going on. */
export const findDueTime = (times: number[]) => (times.at(-1) ?? 0) + Math.max(DAY_MS, 2 * findLongestPause(times))

/** The findings as they stand at `now`. One that is overdue has no monthly figure, and is then dropped. */
export function listCurrent(stored: StoredFinding[], now: number): Finding[] {
  return stored.flatMap(({ due_by = Infinity, ...finding }) => {
    if (now <= due_by) return finding
    const { monthly_range_usd, ...rest } = finding
    return now <= due_by + LONG_WEEKEND_MS ? { ...rest, monthly_usd: null } : []
  })
}
