/** The most events that one run reads. Heavier traffic is sampled by conversation to fit. */
export const WINDOW_EVENTS = 4000

const MINUTE_MS = 60_000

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
 * and runs come quickly while there is little history, when they matter most.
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
