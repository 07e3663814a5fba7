export const MINUTE_MS = 60_000
export const HOUR_MS = 60 * MINUTE_MS
export const DAY_MS = 24 * HOUR_MS

export const toIsoTime = (ms: number | string) => new Date(Number(ms)).toISOString()

/** UTC days since the epoch. */
export const toUtcDay = (ms: number) => Math.floor(ms / DAY_MS)

/** The time since `since`. It is never negative, so work does not stall when the clock is set back. */
export const elapsed = (since: number | string, now: number) => Math.abs(now - Number(since))
