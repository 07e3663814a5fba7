import { elapsed } from '../../core/util/time'
import { withDeadline } from '../../core/util/waiting'

const FIRST_OPEN_MS = 2500
/** Where only `flush` sends, this bounds how long a backlog waits for a server that has come back. */
const LONGEST_OPEN_MS = 10_000
/** A flush with a timeout this long ignores an open breaker, since its caller cares more about delivery than about speed. */
export const FORCED_FLUSH_MS = LONGEST_OPEN_MS
/** Only this long without an answer counts as a failure. A shorter timeout can expire on a healthy server. */
const SILENCE_MS = 500

/** Events and manifests have a breaker each, since a server may be quick with one and hang on the other. */
export interface CircuitBreakers {
  sendBreaker: CircuitBreaker
  refreshBreaker: CircuitBreaker
}

/**
 * Opens for a while after each failure. Callers do not wait for the server while it is open, so a server that hangs slows
 * few of them. It stays closed for a server that fails quickly, since that costs a caller little.
 */
export class CircuitBreaker {
  private failures = 0
  private failedAt = 0
  private successes = 0
  /** How long callers have waited in vain since the last success. */
  private silenceMs = 0
  private wasLastRequestQuick = false
  /** When the first request since the last completed one was sent. */
  private unansweredSince: number | undefined

  /** `now` is the wall clock, since a monotonic one may stand still while a process is frozen. */
  constructor(private readonly now: () => number) {}

  get isFailing(): boolean {
    return this.failures > 0
  }

  get isOpen(): boolean {
    const openMs = Math.min(FIRST_OPEN_MS * 2 ** (this.failures - 1), LONGEST_OPEN_MS)
    return this.isFailing && !this.isServerQuick && elapsed(this.failedAt, this.now()) < openMs
  }

  /** Notes that a request goes out. Gives the function to call when it has ended, well or badly. */
  timeRequest(): (hasTimedOut: boolean) => void {
    const sentAt = this.now()
    this.unansweredSince ??= sentAt
    return (hasTimedOut) => {
      this.wasLastRequestQuick = !hasTimedOut && this.isRecent(sentAt)
      this.unansweredSince = undefined
    }
  }

  noteFailure(): void {
    this.failures++
    this.failedAt = this.now()
  }

  noteSuccess(): void {
    this.successes++
    this.failures = this.silenceMs = 0
  }

  /** Waits for `work`, which must not reject. Timeouts that add up to `SILENCE_MS` count as a failure. */
  async waitAtMost(ms: number, work: () => Promise<void>): Promise<void> {
    const { successes } = this
    await withDeadline(ms, work, 'awaited').catch(() => {
      if (this.successes !== successes || this.isOpen) return
      this.silenceMs += Math.max(ms, 0)
      if (this.silenceMs >= SILENCE_MS) this.noteFailure()
    })
  }

  private get isServerQuick(): boolean {
    return this.wasLastRequestQuick && (this.unansweredSince === undefined || this.isRecent(this.unansweredSince))
  }

  private isRecent(time: number): boolean {
    return elapsed(time, this.now()) < SILENCE_MS
  }
}
