import type { PromptTrace } from './trace'

export * from './trace'

/** The version of the event format that this release writes. An event without one has the base fields only. */
export const EVENT_FORMAT = 1

/** An event's time lies before this, since it is written with a year of four digits. */
export const YEAR_10000_MS = Date.UTC(10_000, 0)

/** Token counts as the vendor reported them, in one convention for every vendor. */
export interface Usage {
  /** Input tokens that were neither read from the cache nor written to it. */
  input_tokens: number
  /** Tokens that the model generated. */
  output_tokens: number
  /** Input tokens that were read from the cache. */
  cache_read_tokens: number
  /** Input tokens that were written to the cache, at any TTL. */
  cache_write_tokens: number
  /** The part of `cache_write_tokens` that was bought at the long TTL. */
  cache_write_long_tokens: number
}

/** One block of a prompt, such as a tool or a text, without its content. */
export interface TelemetryBlock {
  /** SHA-256 of the block's text, or its HMAC under `hashSecret`. */
  hash: string
  /** The block's tokens, estimated from its length. */
  tokens: number
  /** The block's place in the vendor's cache order, from 0. */
  position: number
  /** Whether the block lies at or before the request's last cache marker. */
  cached: boolean
}

/** US dollars per million tokens. */
export interface EventPrices {
  /** The price of uncached input. */
  input: number
  /** The price of output. */
  output: number
  /** The price of a cache read. */
  cacheRead?: number
  /** The price of a cache write at the short TTL. */
  cacheWrite?: number
  /** The price of a cache write at the long TTL. */
  cacheWriteLong?: number
}

/** The tokens among a charge's usage that are not text, and may have a rate of their own. */
export interface MediaTokens {
  /** Audio tokens in the input. */
  audio_input?: number
  /** Audio tokens that were read from the cache. */
  audio_cache_read?: number
  /** Audio tokens in the output. */
  audio_output?: number
  /** Image tokens in the output. */
  image_output?: number
  /** Video tokens in the output. */
  video_output?: number
}

/** A part of a call that one model served, and that is billed on one set of terms. */
export interface Charge {
  /** The model that served this part. */
  model: string
  /** The tokens of this part. */
  usage: Usage
  /** The multiple of the list prices for the tier, speed and region. It is 1 unless given, and null if unknown. */
  factor?: number | null
  /** The `models` option's prices, which stand in for the list's. */
  prices?: EventPrices
  /** The tokens in `usage` that are not text. */
  media?: MediaTokens
  /** The cost in US dollars, from a host that states it in the answer. */
  stated_usd?: number
}

/** Why the vendor says that a call missed its cache. */
export interface VendorMiss {
  /** The vendor's own word, such as `tools_changed`. */
  reason: string
  /** The tokens that the call would otherwise have read. */
  tokens: number
}

/** One call, without any of its content. */
export interface TelemetryEvent {
  /** The version of the event format, which is 1. */
  format_version?: number
  /** A random id, so that an event which is sent twice is counted once. */
  event_id: string
  /** The call's start, as ISO 8601 text. */
  timestamp: string
  /** The provider that the call went to, or `unknown`. */
  provider: string
  /** The model that was asked for. */
  model: string
  /** The head of the prompt and its newest blocks, never the whole history. */
  blocks: TelemetryBlock[]
  /** Identifies the whole request. Null when the request could not be memoized. */
  fingerprint: string | null
  /** Whether the call was answered from a memoized response, with no vendor call. */
  memoized: boolean
  /** The manifest that the call was planned under. Null if there was none. */
  manifest_version: string | null
  /** The vendor's token counts. Null where it reported none. */
  usage: Usage | null
  /** Set where the request asked the vendor to diagnose its cache, and the answer reports a miss. */
  miss?: VendorMiss
  /** The call's tags, unhashed. */
  tags?: Record<string, string>
  /** Milliseconds from the call's start until the callback settled. */
  latency_ms?: number
  /** Milliseconds for which `stagger` held the call before its start. */
  held_ms?: number
  /** Set on a ping that `keepWarm` sent. Its cost is part of the bill, but it is not a call. */
  ping?: boolean
  /** An estimate of the cache reads that would have been writes, had no ping kept them alive. */
  kept_warm_tokens?: number
  /** Set when the callback threw, or the answer reported an error. */
  failed?: boolean
  /** Set on a stream or a ping that was cut short, whose usage may be less than what was billed. */
  partial?: boolean
  /** On a memoized event: how many identical hits it stands for. It is 1 unless given. */
  hits?: number
  /**
   * What was served, where `model` and `usage` at list prices would misstate the bill. The first charge is for the
   * model that answered, and all of them add up to `usage`.
   */
  charges?: Charge[]
  /** The prices of `usage`, where they are not the list's. A reader that knows `charges` prefers those. */
  prices?: EventPrices
  /** USD of explicit-cache creation and storage that no earlier event has reported, at list prices. */
  cache_fees_usd?: number
  /** The hashes and sizes of the prompt, which the optimizer learns from. */
  trace?: PromptTrace
  /** Set on a call to a model that binds its thinking to the prefix. */
  thoughts?: ThoughtTrace
  /** Set on a call that has a fingerprint and reached the vendor. */
  memo?: MemoTrace
  /** The call site of a memoized hit or a ping, which has no `trace` to name it. */
  site?: string
  /** What a memoized hit would have been billed by the vendor. */
  avoided?: Avoided
  /** Set in observe mode. `trace` shows the unsent plan, and `usage` here its simulated bill, where that differs. */
  observed?: { usage?: Usage }
}

/** What decides whether new conversations at a call site may be rewritten. */
export interface ThoughtTrace {
  /** A hash of the tags and of how the instructions open. Unlike `PromptTrace.site`, no rewrite changes it. */
  site: string
  /** `site` was hashed under a key that only one process had, so it matches no call of another. */
  ephemeral?: boolean
  /** The request sent a thought back. */
  carried: boolean
  /** A hash of the request's newest exchange. Set where the request carried no thought, and its answer had one. */
  answers?: number | undefined
  /** What `answers` was for the call that this one follows. Set on a follow-up that carried no thought. */
  continues?: number | undefined
  /**
   * `rewritten`: the conversation needs Garner from here on. `held`: a worker of a fleet sent it in the caller's form,
   * as its options do not rewrite conversations.
   */
  form?: 'rewritten' | 'held'
  /** The vendor said that it dropped a thought, or would have, behind an edit of Garner's. */
  dropped?: boolean
  /** The call may stop rewrites at its site, or shows that a fleet needs Garner, so sampling keeps it and the optimizer runs soon. */
  urgent?: boolean
}

/** The bill that a memoized hit avoided. */
export interface Avoided {
  /** The tokens that the vendor would have counted. */
  usage: Usage
  /** Their cost in US dollars. Null where the model's price is unknown. */
  cost_usd: number | null
}

/** `greedy` is temperature 0, and `default` is no sampling setting at all. */
export type Sampling = 'greedy' | 'default' | 'deliberate'

/** What decides whether a fingerprint may be nominated. */
export interface MemoTrace {
  /** How the request asks the model to sample. */
  sampling: Sampling
  /** A salted hash of what the answer says. Null unless it is complete, and calls no tool. */
  answer: string | null
  /** Earlier calls with the fingerprint that the process knew of. */
  repeats: number
  /** Whether the answer calls a tool. */
  calls_tools?: boolean
  /** The request points at a URL or a file. */
  links_out?: boolean
  /** The call was eligible for a memoized answer, and none was stored. */
  active?: boolean
}

/** A request's second to fourth repeats decide whether it is memoized, so sampling always keeps their events. */
export const REPEATS_TO_NOTE = { least: 2, most: 4 }

export function createEvent(
  startedAt: number,
  fields: Omit<TelemetryEvent, 'format_version' | 'event_id' | 'timestamp'>,
): TelemetryEvent {
  return {
    format_version: EVENT_FORMAT,
    event_id: crypto.randomUUID(),
    timestamp: new Date(startedAt).toISOString(),
    ...fields,
  }
}
