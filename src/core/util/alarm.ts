import { IS_WORKERD } from './platform'
import { setUnrefTimeout } from './waiting'

let silences = 0

/**
 * Sets no alarm in this process until the result is called. A replay runs on its log's clock and does the work in
 * `flush`, where a real timer would make its figures depend on the machine's speed.
 */
export function silenceAlarms(): () => void {
  silences++
  return () => void silences--
}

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
    if (IS_WORKERD || silences > 0 || !(ringsAt < this.ringsAt)) return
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
