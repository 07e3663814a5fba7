import type { Finding } from './insights'

/** A call site whose cost per prompt token has jumped and stayed up, with the finding that explains it. */
export interface Alert extends Finding {
  /** When the jump began, as ISO 8601 text. */
  since: string
  /** The start of the latest call that cost too much, as ISO 8601 text. */
  last_seen: string
  /** The share of prompt tokens that were read from the cache before the jump. */
  hit_rate_before: number
  /** The same share since the jump. */
  hit_rate_after: number
}
