import { IS_WORKERD } from './platform'
import { setUnrefTimeout } from './waiting'

/**
 * A timer that keeps neither the process nor its owner alive, so the owner must hold a reference to it. It never fires
 * on Cloudflare Workers, which cut off work that outlives its request. There, `flush` does the work instead.
 */
export class Alarm {
  private timer: NodeJS.Timeout | undefined
  private ringsAt = Infinity

  constructor(private readonly action: () => void) {}

  /** Rings within `ms`, unless it is already set to ring sooner. */
  within(ms: number): void {
    const ringsAt = performance.now() + ms
    if (IS_WORKERD || !(ringsAt < this.ringsAt)) return
    this.cancel()
    this.ringsAt = ringsAt
    const alarm = new WeakRef(this)
    this.timer = setUnrefTimeout(ms, () => alarm.deref()?.ring())
  }

  cancel(): void {
    clearTimeout(this.timer)
    this.ringsAt = Infinity
  }

  private ring(): void {
    this.ringsAt = Infinity
    this.action()
  }
}
