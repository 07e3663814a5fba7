import { MINUTE_MS } from '../../../core/util/time'
import type { Warn } from '../../../core/util/warnings'

/**
 * The shortest cache TTL. If workers' clocks differ by more, the optimizer cannot tell which calls could share a cache.
 */
const MAX_SKEW_MS = 5 * MINUTE_MS

/** Call it as a request leaves, and call what it returns with the time in the answer's `Date` header. */
export type ClockCheck = () => (serverTime: number) => void

export const createClockCheck =
  (now: () => number, warn: Warn): ClockCheck =>
  () => {
    const sentAt = now()
    return (serverTime) => {
      // The server answered at some moment between the two readings, which lie far apart if the process was frozen.
      const aheadMs = sentAt - serverTime
      const skewMs = Math.max(aheadMs, serverTime - now())
      if (!(skewMs > MAX_SKEW_MS)) return
      const gap = `${Math.round(skewMs / MINUTE_MS)} minutes ${aheadMs > 0 ? 'ahead of' : 'behind'}`
      const harm = 'Events carry its time, so reports and learning may be wrong until one of the two is set right'
      warn('clock skew', `This worker's clock is ${gap} the server's. ${harm}.`)
    }
  }
