import { attempt } from '../../core/util/guard'
import { IS_WORKERD } from '../../core/util/platform'
import { setUnrefTimeout } from '../../core/util/waiting'
import { CircuitBreaker } from './circuit-breaker'
import { isPermanentRefusal } from './manifests'
import { serializeRuns } from './serialize-runs'

/** Enough for a cold process to load its HTTP client and connect to a distant server. */
const READY_TIMEOUT_MS = 2000

/**
 * Gets the account's manifests once, ahead of the calls that will use them. A failure is not reported: the process may
 * only read reports, and a call's own refresh will meet the same fault and report it.
 */
export class Prefetch {
  private readonly breaker: CircuitBreaker
  private isDone = false
  private hasBegun = false

  constructor(
    private readonly load: () => Promise<void>,
    now: () => number,
  ) {
    this.breaker = new CircuitBreaker(now)
  }

  /** Never rejects. */
  readonly run = serializeRuns(async () => {
    this.hasBegun = true
    if (this.isDone || this.breaker.isOpen) return
    try {
      await this.load()
      this.isDone = true
    } catch (error) {
      this.isDone = isPermanentRefusal(error)
      this.breaker.noteFailure()
    }
  })

  /** On Workers no I/O can start before a request, so the first call starts the prefetch. At module scope, the timer throws. */
  startOnWorkers(): void {
    if (!IS_WORKERD || this.hasBegun) return
    this.hasBegun = attempt(() => setUnrefTimeout(0, () => void this.run())) !== undefined
  }

  async wait(): Promise<void> {
    if (!this.isDone && !this.breaker.isOpen) await this.breaker.waitAtMost(READY_TIMEOUT_MS, this.run)
  }
}
