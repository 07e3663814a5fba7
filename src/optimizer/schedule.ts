import { MINUTE_MS } from '../util/time'

/** A run's time and memory grow with its events, so it reads this many at most. Heavier traffic is sampled to fit. */
export const WINDOW_EVENTS = 4000

interface RunBacklog {
  /** Events that have entered the window since the last run. */
  newEvents: number
  /** Events that the last run read: 0 before the first. */
  windowEvents: number
  elapsedMs: number
  /** New events that may start or end a nomination. */
  nominable?: number
}

/**
 * A run reads the whole window, so it waits until a share of the window is new. The work per event is then constant,
 * and runs come quickly while there is little history, when they matter most. The less that is new, the longer it
 * waits, but a possible nomination waits only minutes and no event waits more than six hours.
 */
export function isRunDue({ newEvents, windowEvents, elapsedMs, nominable = 0 }: RunBacklog): boolean {
  if (newEvents === 0) return false
  if (windowEvents === 0) return true
  const newShare = newEvents / windowEvents
  return (
    (newShare >= 0.1 && elapsedMs >= MINUTE_MS / 4) ||
    (newShare >= 0.025 && elapsedMs >= 5 * MINUTE_MS) ||
    (nominable > 0 && elapsedMs >= 3 * MINUTE_MS) ||
    elapsedMs >= 360 * MINUTE_MS
  )
}
