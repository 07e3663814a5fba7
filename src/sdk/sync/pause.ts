import { elapsed } from '../../core/util/time'
import { withDeadline } from '../../core/util/waiting'

const FIRST_PAUSE_MS = 2500
/** Where only `flush` sends, this bounds how long a backlog waits for a server that has come back. */
const LONGEST_PAUSE_MS = 10_000
/** A caller who asks to wait this long wants the events delivered, and is not a handler in a hurry. */
export const PATIENT_TIMEOUT_MS = LONGEST_PAUSE_MS
/** A shorter wait with no answer says more about the caller's timeout than about the server. */
const SILENCE_MS = 500

/** Events and manifests pause apart, since a server may be quick with one and hang on the other. */
export interface Pauses {
  sendPause: Pause
  refreshPause: Pause
}

/**
 * A while after each failure in which callers don't wait for the server, so that one that hangs slows few of them.
 * A server that fails quickly costs a caller little, so there is no pause for it.
 */
export class Pause {
  private failures = 0
  private failedAt = 0
  private successes = 0
  /** How long callers have waited in vain since the last success. */
  private silenceMs = 0
  private wasLastRequestQuick = false
  /** When the first request went out that has begun since another ended. */
  private unansweredSince: number | undefined

  /** `now` is the wall clock, since a monotonic one may stand still while a process is frozen. */
  constructor(private readonly now: () => number) {}

  get isFailing(): boolean {
    return this.failures > 0
  }

  get isOn(): boolean {
    const pauseMs = Math.min(FIRST_PAUSE_MS * 2 ** (this.failures - 1), LONGEST_PAUSE_MS)
    return this.isFailing && !this.isServerQuick && elapsed(this.failedAt, this.now()) < pauseMs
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

  /** Waits for `work`, which must not reject, and takes a long silence for a failure. */
  async waitAtMost(ms: number, work: () => Promise<void>): Promise<void> {
    const { successes } = this
    await withDeadline(ms, work, 'awaited').catch(() => {
      if (this.successes !== successes || this.isOn) return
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
