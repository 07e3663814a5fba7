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
export function estimateReadyAt(
  sentAt: number,
  latencyMs: number | undefined,
  bound: keyof typeof FIRST_TOKEN_MS,
): number {
  // The planner takes a write to be readable once its answer has begun, however soon. A policy is learned for that
  // planner, so the comparison of policies must do the same.
  const least = bound === 'typical' ? 0 : FIRST_TOKEN_MS.earliest
  return sentAt + Math.min(Math.max(latencyMs ?? 0, least), FIRST_TOKEN_MS[bound])
}
