import { MINUTE } from './scenarios/parts'

/** Simulated time. `everyMinute` stands in for the timers that real time would fire. */
export class SimulatedClock {
  private nextTickMs: number

  constructor(
    private atMs: number,
    private readonly everyMinute: () => Promise<unknown>,
  ) {
    this.nextTickMs = atMs + MINUTE
  }

  readonly now = () => this.atMs

  async advanceTo(atMs: number) {
    for (; this.nextTickMs <= atMs; this.nextTickMs += MINUTE) {
      this.atMs = this.nextTickMs
      await this.everyMinute()
    }
    this.atMs = atMs
  }
}
