import { DAY_MS } from '../util/time'

/** The version of the manifest format that this release writes. */
export const MANIFEST_FORMAT = 1

/** A widely shared prefix, listed so that a process that has just started knows it too. */
export interface CacheTrainEntry {
  /** The hash of the block that ends the prefix, or the prefix hash in hex where it ends inside a block. */
  hash: string
  /** The prefix's estimated length. */
  tokens: number
  /** The entry's rank, which is higher where more is at stake. */
  priority: number
  /** The index of the block in which the prefix ends, in the vendor's cache order. */
  position: number
  /** The hash of the whole prefix. */
  prefix?: number
  /** A lower bound on how often the prefix has been sent. */
  uses?: number
  /** A lower bound on how many different continuations have followed it. */
  forks?: number
}

/** A request that the optimizer has nominated for memoization, because its repeats all got the same answer. */
export interface MemoCandidate {
  /** The hash of the whole request. */
  fingerprint: string
  /** How long an answer may be served from memory. */
  ttl_seconds: number
  /** The hashes of the request's blocks. */
  block_hashes: string[]
  /** What one hit saves, in US dollars. Null where the model's price is unknown. */
  estimated_savings_per_hit: number | null
  /** The output tokens of the longest answer that was seen. */
  max_response_tokens: number
}

/** After a rewrite has made the vendor drop a thinking block, that call site gets no rewrites for this long. */
export const DISTRUST_MS = 7 * DAY_MS

/**
 * After a request has sent a thinking block back, its call site is treated as one that does so for this long. The time
 * is long because follow-up calls may be rare.
 */
export const RETURN_COUNTS_MS = 30 * DAY_MS

/** What one call site's traffic has shown about thoughts. Times are epoch milliseconds. */
export interface ThoughtEvidence {
  /** The site's follow-ups leave out the thoughts of earlier answers, so it may be rewritten until this time. */
  discards_until?: number | undefined
  /** The proof also holds for requests that have tools. */
  discards_with_tools?: boolean | undefined
  /** When a request last carried a thought, rounded up to the day. */
  returned_at?: number | undefined
  /** When the vendor last dropped a thought behind an edit of Garner's. */
  dropped_at?: number | undefined
  /** When a worker that does not rewrite conversations last served one, rounded up to the hour. */
  observed_at?: number | undefined
  /** When a conversation last went out in a form that only Garner can repeat, rounded up to the hour. */
  rewritten_at?: number | undefined
  /** Written by earlier releases, and kept so that their manifests stay whole. It has no effect. */
  free_until?: number | undefined
  /** Written by earlier releases, and kept so that their manifests stay whole. It has no effect. */
  stopped_at?: number | undefined
}

/** How one class of pause tends to end. Each list has a rate for each interval of idle time. */
export interface PauseCurve {
  /** The rate at which the prefix is used again by the same process, which ends its pings. */
  ends: number[]
  /** The rate at which a call would read the prefix if pings had kept it alive. */
  hits: number[]
}

/** What the optimizer has learned about one model's traffic. */
export interface CachePolicy {
  /** `usual` falls back on marking the tools, the system prompt and the last message. */
  mode: 'learned' | 'usual'
  /** Billed tokens per estimated token. */
  token_scale: number
  /** For each class of span, a learned correction to the expected benefit of a short write and of a long one. */
  adjustments: Record<string, [short: number, long: number]>
  /** Prefix hashes at which to cut a text. */
  cuts: number[]
  /** Hashes of the tool sets to send in name order. */
  sorted_tool_sets: number[]
  /** System blocks by steadiness: the higher rank goes first, and an unlisted block ranks 0. */
  block_ranks: [id: number, rank: number][]
  /** The evidence about thoughts for each call site, keyed by `ThoughtTrace.site`. */
  thoughts?: Record<string, ThoughtEvidence> | undefined
  /** How each class of pause tends to end, which decides the pings. It is learned only from calls with `keepWarm`. */
  pauses?: Record<string, PauseCurve> | undefined
  /** The vendor did not cache as predicted, so Garner writes nothing until this time, in epoch milliseconds. */
  no_writes_until?: number
  /** The same, for writes at the long TTL only. */
  no_long_writes_until?: number
}

/** What the optimizer publishes for one model, and what calls are planned under. It holds no prompt text. */
export interface CacheManifest {
  /** The version of the manifest format, which is 1. */
  format_version?: number
  /** The model's provider. */
  provider: string
  /** The model's id. */
  model: string
  /** A digest of the content. */
  manifest_version: string
  /** A server's signature. Empty when there is none. */
  manifest_token: string
  /** The most widely shared prefixes. */
  cache_train: CacheTrainEntry[]
  /** The requests that are nominated for memoization, whether they may be served, and the longest TTL allowed. */
  memoization: { enabled: boolean; max_ttl_seconds: number; candidates: MemoCandidate[] }
  /** What has been learned about markers and rewrites. It is absent until there is traffic to learn from. */
  policy?: CachePolicy
}

/** A manifest before it is versioned and signed. */
export type ManifestContent = Omit<CacheManifest, 'manifest_version' | 'manifest_token'>

export function createEmptyManifestContent(provider: string, model: string): ManifestContent {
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
