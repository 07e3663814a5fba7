import { elapsed } from '../util/time'
import { withDeadline } from '../util/waiting'

const FIRST_PAUSE_MS = 2500
/** Where only `flush` sends, this bounds how long a backlog waits for a server that has come back. */
const LONGEST_PAUSE_MS = 10_000
/** A shorter wait with no answer says more about the caller's timeout than about the server. */
const SILENCE_MS = 500

/** A while after each failure of the server in which no caller waits for it, so that an outage slows few requests. */
export class Pause {
  private failures = 0
  private failedAt = 0
  private successes = 0
  /** How long callers have waited in vain since the last success. */
  private silenceMs = 0

  /** `now` is the wall clock, since a monotonic one may stand still while a process is frozen. */
  constructor(private readonly now: () => number) {}

  get isFailing(): boolean {
    return this.failures > 0
  }

  get isOn(): boolean {
    const pauseMs = Math.min(FIRST_PAUSE_MS * 2 ** (this.failures - 1), LONGEST_PAUSE_MS)
    return this.isFailing && elapsed(this.failedAt, this.now()) < pauseMs
  }

  noteFailure(): void {
    this.failures++
    this.failedAt = this.now()
  }

  noteSuccess(): void {
    this.successes++
    this.failures = this.silenceMs = 0
  }

  /** Waits for `work`, which must not reject, and takes a long silence for a failure. In a pause it starts nothing. */
  async waitAtMost(ms: number, work: () => Promise<void>): Promise<void> {
    if (this.isOn) return
    const { successes } = this
    await withDeadline(ms, work, 'awaited').catch(() => {
      if (this.successes !== successes || this.isOn) return
      this.silenceMs += Math.max(ms, 0)
      if (this.silenceMs >= SILENCE_MS) this.noteFailure()
    })
  }
}
