import { setImmediate } from 'node:timers/promises'

export const MINUTE_MS = 60_000
export const HOUR_MS = 60 * MINUTE_MS
export const DAY_MS = 24 * HOUR_MS

/** Short, since a collection of the young heap can add 15 ms to any slice. */
const SLICE_MS = 2

export const toIsoTime = (ms: number | string) => new Date(Number(ms)).toISOString()

/** UTC days since the epoch. */
export const toUtcDay = (ms: number) => Math.floor(ms / DAY_MS)

/** A distance, so that a clock that jumps back does not stop everything until it has caught up. */
export const elapsed = (since: number | string, now: number) => Math.abs(now - Number(since))

/** Gives a function to await between steps of long work, never in a transaction. It lets the event loop turn. */
export function pacer(): () => Promise<void> {
  let sliceStart = performance.now()
  return async () => {
    if (performance.now() - sliceStart < SLICE_MS) return
    await setImmediate()
    sliceStart = performance.now()
  }
}
