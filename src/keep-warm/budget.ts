import { toUtcDay } from '../util/time'

/** What pings may still cost today. A ping is charged before it is sent, so that pings in flight can't overspend. */
export class DailyBudget {
  private day = -1
  private spentUsd = 0

  constructor(private readonly limitUsd: number) {}

  /** Gives a function that corrects the charge to what was billed, or undefined if the ping does not fit. */
  reserve(expectedUsd: number, now: number): ((billedUsd: number) => void) | undefined {
    // A clock that jumps back must not start a day again.
    const day = Math.max(this.day, toUtcDay(now))
    if (day > this.day) [this.day, this.spentUsd] = [day, 0]
    if (this.spentUsd + expectedUsd > this.limitUsd) return undefined
    this.spentUsd += expectedUsd
    return (billedUsd) => {
      if (day === this.day) this.spentUsd += billedUsd - expectedUsd
    }
  }
}
