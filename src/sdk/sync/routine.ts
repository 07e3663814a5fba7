import { Alarm } from '../../core/util/alarm'
import { HOUR_MS, MINUTE_MS } from '../../core/util/time'
import { backoffMs } from '../../core/util/waiting'
import type { CircuitBreaker } from './circuit-breaker'
import { readRetryAfter } from './remote/answer'

const FIRST_BACKOFF_MS = 1000
const MAX_BACKOFF_MS = 5 * MINUTE_MS
const MAX_RETRY_AFTER_MS = HOUR_MS

interface RoutineOptions {
  /** Run in order, each whether or not the one before it failed. */
  steps: (() => Promise<void>)[]
  /** Whether being woken during a run starts another beside it. */
  overlaps: boolean
  /** The time from a good run to the next, unless it is woken. */
  restMs(): number
  onError(error: unknown): void
  /** Five minutes unless given. */
  longestBackoffMs?: number
  /** Is told whether each run succeeded. */
  breaker?: CircuitBreaker
}

/** Work that runs when it is woken or its interval has passed, and backs off while it fails. */
export class Routine {
  private readonly alarm = new Alarm(() => void this.run())
  private startedAt = -Infinity
  private running = 0
  private failures = 0
  private stopped = false
  /** Set when `wake` was called during a run or a backoff. It is applied after the next successful run. */
  private missedGapMs: number | undefined

  constructor(private readonly options: RoutineOptions) {}

  /** Runs as soon as `gapMs` have passed since the last run began. It never cuts a backoff short. */
  wake(gapMs = 0): void {
    if (this.stopped) return
    if (this.failures > 0 || (this.running > 0 && !this.options.overlaps)) {
      this.missedGapMs = Math.min(gapMs, this.missedGapMs ?? gapMs)
    } else this.alarm.within(Math.max(0, this.startedAt + gapMs - performance.now()))
  }

  /** Runs now, even during a backoff. Never rejects. */
  async run(): Promise<void> {
    this.alarm.cancel()
    this.startedAt = performance.now()
    this.missedGapMs = undefined
    this.running++
    const errors: unknown[] = []
    for (const step of this.options.steps) {
      await step().catch((error) => {
        errors.push(error)
        this.options.onError(error)
      })
    }
    this.running--
    this.failures = errors.length > 0 ? this.failures + 1 : 0
    if (errors.length > 0) this.options.breaker?.noteFailure()
    else this.options.breaker?.noteSuccess()
    if (!this.stopped) this.scheduleAfter(errors)
  }

  stop(): void {
    this.stopped = true
    this.alarm.cancel()
  }

  private scheduleAfter(errors: unknown[]): void {
    if (errors.length > 0) {
      const askedMs = Math.min(Math.max(...errors.map(readRetryAfter)), MAX_RETRY_AFTER_MS)
      const { longestBackoffMs = MAX_BACKOFF_MS } = this.options
      this.alarm.cancel()
      this.alarm.within(Math.max(askedMs, backoffMs(this.failures - 1, FIRST_BACKOFF_MS, longestBackoffMs)))
      return
    }
    this.alarm.within(this.options.restMs())
    if (this.missedGapMs !== undefined) this.wake(this.missedGapMs)
  }
}
