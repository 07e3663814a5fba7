/** The version of the manifest format that this release writes. */
export const MANIFEST_FORMAT = 1

/** A widely shared prefix, listed so that a process that has just started knows it too. */
export interface CacheTrainEntry {
  /** The hash of the block that ends the prefix, or the prefix hash in hex where it ends inside a block. */
  hash: string
  /** The prefix's estimated length. */
  tokens: number
  /** Higher where more is at stake. */
  priority: number
  position: number
  prefix?: number
  /** Lower bounds on its uses, and on the continuations that branch off at its end. */
  uses?: number
  forks?: number
}

export interface MemoCandidate {
  fingerprint: string
  ttl_seconds: number
  block_hashes: string[]
  /** US dollars. Null where the model's price is unknown. */
  estimated_savings_per_hit: number | null
  max_response_tokens: number
}

/** After a thought has come back or been dropped, its call site is not trusted with rewrites for this long. */
export const DISTRUST_MS = 7 * 86_400_000

/** What one call site's traffic has shown about thoughts. Times are epoch milliseconds. */
export interface ThoughtEvidence {
  /** Until then, enough calls have shown that no thought comes back. */
  free_until?: number | undefined
  /** When a request last carried a thought. */
  returned_at?: number | undefined
  /** When the vendor last dropped a thought behind an edit of Garner's. */
  dropped_at?: number | undefined
  /** When either of those put an end to rewrites. */
  stopped_at?: number | undefined
}

/** What the optimizer has learned about one model's traffic. */
export interface CachePolicy {
  /** `usual` falls back on marking the tools, the system prompt and the last message. */
  mode: 'learned' | 'usual'
  /** Billed tokens per estimated token. */
  token_scale: number
  /** Per class of span, what to add to the expected benefit of a short write, and of a long one beyond that. */
  adjustments: Record<string, [short: number, long: number]>
  /** Prefix hashes at which to cut a text. */
  cuts: number[]
  /** Hashes of the tool sets to send in name order. */
  sorted_tool_sets: number[]
  /** System blocks by steadiness: the higher rank goes first, and an unlisted block ranks 0. */
  block_ranks: [id: number, rank: number][]
  /** By `ThoughtTrace.site`. */
  thoughts?: Record<string, ThoughtEvidence> | undefined
  /** Until these times (epoch milliseconds), write nothing, or nothing long: the vendor did not cache as predicted. */
  no_writes_until?: number
  no_long_writes_until?: number
}

export interface CacheManifest {
  format_version?: number
  provider: string
  model: string
  /** A digest of the content. */
  manifest_version: string
  /** A server's signature. Empty when there is none. */
  manifest_token: string
  cache_train: CacheTrainEntry[]
  memoization: { enabled: boolean; max_ttl_seconds: number; candidates: MemoCandidate[] }
  /** Absent until there is traffic to learn from. */
  policy?: CachePolicy
}

/** A manifest before it is versioned and signed. */
export type ManifestContent = Omit<CacheManifest, 'manifest_version' | 'manifest_token'>

export function emptyManifestContent(provider: string, model: string): ManifestContent {
  return {
    format_version: MANIFEST_FORMAT,
    provider,
    model,
    cache_train: [],
    memoization: { enabled: true, max_ttl_seconds: 3600, candidates: [] },
  }
}

/** What `garner manifest export` writes, and `manifestFile` reads. */
export interface ManifestFile {
  format_version: 1
  manifests: CacheManifest[]
}
