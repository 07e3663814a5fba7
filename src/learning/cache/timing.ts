/**
 * A write can be read once its answer has begun. Garner often sees only when the answer ended, so the time to the first
 * token is known only as a range. Whoever asks picks the end of the range at which a mistake does least harm.
 */
export const FIRST_TOKEN_MS = {
  /** For a call in flight. If the planner hopes for a read too soon, the marker still writes. */
  earliest: 500,
  /** For comparing policies, where an error in either direction costs money. */
  typical: 1000,
  /** For blaming a miss on the vendor or promising a read, which must not happen while the write may be under way. */
  latest: 5000,
}

/** When the writes of a call that was sent at `sentAt`, and took `latencyMs`, can be read. */
export const estimateReadyAt = (sentAt: number, latencyMs: number | undefined, bound: keyof typeof FIRST_TOKEN_MS) =>
  sentAt + Math.min(Math.max(latencyMs ?? 0, FIRST_TOKEN_MS.earliest), FIRST_TOKEN_MS[bound])
