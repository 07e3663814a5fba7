import { toUtcDay } from '../../core/util/time'

/** What pings may still cost today. A ping in flight holds the most that it can cost, so that none can overspend. */
export class DailyBudget {
  private day = -1
  private spentUsd = 0

  constructor(private readonly limitUsd: number) {}

  fits(mostUsd: number, now: number): boolean {
    // A clock that jumps back must not start a day again.
    const day = toUtcDay(now)
    if (day > this.day) [this.day, this.spentUsd] = [day, 0]
    return this.spentUsd + mostUsd <= this.limitUsd
  }

  /** Gives a function that corrects the charge to what was billed, or undefined if the ping does not fit. */
  reserve(mostUsd: number, now: number): ((billedUsd: number) => void) | undefined {
    if (!this.fits(mostUsd, now)) return undefined
    const { day } = this
    this.spentUsd += mostUsd
    return (billedUsd) => {
      if (day === this.day) this.spentUsd += billedUsd - mostUsd
    }
  }
}
