export interface Stall {
  ms: number
  /** No more than the processor time used meanwhile, which leaves out waiting for the disk or for a busy machine. */
  cpuMs: number
}

function cpuMs() {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

/** Keeps the longest time for which some work held the event loop. */
export class StallMeter {
  readonly longest: Stall = { ms: 0, cpuMs: 0 }

  async during(work: () => Promise<unknown>) {
    let last = { ms: performance.now(), cpuMs: cpuMs() }
    const lap = () => {
      const now = { ms: performance.now(), cpuMs: cpuMs() }
      const ms = now.ms - last.ms
      this.longest.ms = Math.max(this.longest.ms, ms)
      this.longest.cpuMs = Math.max(this.longest.cpuMs, Math.min(ms, now.cpuMs - last.cpuMs))
      last = now
    }
    const turn = () => {
      lap()
      next = setImmediate(turn)
    }
    let next = setImmediate(turn)
    try {
      await work()
    } finally {
      clearImmediate(next)
      lap()
    }
  }
}
