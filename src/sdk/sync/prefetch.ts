import { attempt } from '../../core/util/guard'
import { IS_WORKERD } from '../../core/util/platform'
import { setUnrefTimeout } from '../../core/util/waiting'
import { isLastingRefusal } from './manifests'
import { Pause } from './pause'
import { takeTurns } from './take-turns'

/** Enough for a cold process to load its HTTP client and shake hands across an ocean. */
const READY_TIMEOUT_MS = 2000

/**
 * Gets the account's manifests once, ahead of the calls that will use them. A failure is not reported: the process may
 * only read reports, and a call's own refresh will meet the same fault and report it.
 */
export class Prefetch {
  private readonly pause: Pause
  private isDone = false
  private hasBegun = false

  constructor(
    private readonly load: () => Promise<void>,
    now: () => number,
  ) {
    this.pause = new Pause(now)
  }

  /** Never rejects. */
  readonly run = takeTurns(async () => {
    this.hasBegun = true
    if (this.isDone || this.pause.isOn) return
    try {
      await this.load()
      this.isDone = true
    } catch (error) {
      this.isDone = isLastingRefusal(error)
      this.pause.noteFailure()
    }
  })

  /** On Workers nothing can start before a request, so the first call does it. At module scope the timer is refused. */
  noteCall(): void {
    if (!IS_WORKERD || this.hasBegun) return
    this.hasBegun = attempt(() => setUnrefTimeout(0, () => void this.run())) !== undefined
  }

  async wait(): Promise<void> {
    if (!this.isDone && !this.pause.isOn) await this.pause.waitAtMost(READY_TIMEOUT_MS, this.run)
  }
}
