import { YEAR_10000_MS } from '../../core/protocol/event'
import { describeError, type Warn } from '../../core/util/warnings'

/** The caller's clock, with the system's standing in whenever it fails. One NaN would spoil every due date after it. */
export function guardClock(now: () => number, warn: Warn): () => number {
  return () => {
    let fault = 'it did not give epoch milliseconds'
    try {
      const time = now()
      if (typeof time === 'number' && time >= 0 && time < YEAR_10000_MS) return time
    } catch (error) {
      fault = describeError(error)
    }
    warn('clock', `The now option failed, so the system clock stands in: ${fault}`)
    return Date.now()
  }
}
