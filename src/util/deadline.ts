/** A longer delay overflows, and its timer fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1
