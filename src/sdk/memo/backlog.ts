import type { Guard } from '../../core/util/guard'

/** Building any call's event empties the backlog, so only a burst of calls comes near this. */
const MAX_STEPS = 512

/** Bookkeeping that no call is waiting for. It is done later, in order, before anything reads what it writes. */
export class Backlog {
  private steps: (() => void)[] = []

  constructor(private readonly guard: Guard) {}

  add(step: () => void): void {
    if (this.steps.push(step) > MAX_STEPS) this.catchUp()
  }

  catchUp(): void {
    const { steps } = this
    if (steps.length === 0) return
    this.steps = []
    for (const step of steps) this.guard(step)
  }
}
