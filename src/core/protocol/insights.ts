/** The kind of a finding. Codes are stable, and docs/save-more.md explains each one. */
export type FindingCode =
  | 'CHANGING_PREFIX'
  | 'SHUFFLED_TOOLS'
  | 'TRIMMED_HISTORY'
  | 'EXPIRED_IN_PAUSE'
  | 'BELOW_MINIMUM'
  | 'UNREAD_WRITES'
  | 'COLD_BURST'
  | 'REWRITE_HELD_BACK'
  | 'ORDER_HELD_BACK'
  | 'MEMO_HELD_BACK'
  | 'VENDOR_NOT_CACHING'
  | 'CALLER_MARKERS_KEPT'
  | 'THOUGHT_DROPPED'
  | 'KEEP_WARM_OFF'
  | 'STAGGER_OFF'
  | 'SETTING_CHANGED'
  | 'UNEXPLAINED'

interface AtCallSite {
  /** The provider that the calls went to. */
  provider: string
  /** The model that the calls asked for. */
  model: string
  /** The call site: a hash of the tags, or else of the prompt's opening. */
  site: string
  /** Describes a call site that has no tags, such as "a chat with 12 tools and a system prompt of 4,100 tokens". */
  site_name?: string
  /** The tags of the call site's calls. */
  tags: Record<string, string>
  /** Calls in the learning window, scaled up where that is a sample. */
  calls: number
}

/** An avoidable cost. Its dollars are estimates, and null where the model's price is unknown or a thought was dropped. */
export interface Finding extends AtCallSite {
  /** The kind of waste. */
  code: FindingCode
  /** `info` is for what Garner deals with by itself. */
  severity: 'warning' | 'info'
  /** Where in the prompt it arises, such as "system block 1, paragraph 2" or "tool 3". */
  place: string
  /** What is wrong. */
  message: string
  /** What to do about it, with the code or options to paste. */
  advice: string
  /** What it has cost, in US dollars, since it began or last changed its rate. */
  observed_usd: number | null
  /** How many hours that covers. Less than an hour counts as one. */
  observed_hours: number
  /** What it would cost in 30 days at that rate. Null until the site has a day of traffic, and once it falls silent. */
  monthly_usd: number | null
  /** The least and the most that it would cost in 30 days, where the site has an hour to a week of traffic. */
  monthly_range_usd?: [low: number, high: number]
  /** When it last happened, as ISO 8601 text. A server of an earlier release leaves it out. */
  last_seen?: string
  /** The line that changed, as it was before. Set only where the text is at hand, and never stored or sent. */
  was?: string
  /** That line after the change. */
  now?: string
  /** The line of your source that wrote it, or null where that is not clear. Set with `was` and `now`. */
  source?: { file: string; line: number } | null
  /** The name of the tool that changed, came or went. Set only with `was` and `now`. */
  tool?: string
}

/** A stretch of a prompt whose tokens are all in the same state. */
export interface PromptSegment {
  /** The part of the prompt that it belongs to. */
  part: 'tools' | 'system' | 'first message' | 'earlier turns' | 'newest turn'
  /** Where it begins. */
  place: string
  /** Its tokens, estimated from its length. */
  tokens: number
  /** `cached`: the vendor read it from its cache. `stable`: it had been sent before, and was paid for again. */
  state: 'cached' | 'stable' | 'changing'
  /** The marker at its end. */
  marker?: { ttl_seconds: number; by: 'garner' | 'caller' }
}

/** A call site, with the layout of its latest prompt. */
export interface CallSite extends AtCallSite {
  /** When that prompt was sent, as ISO 8601 text. */
  last_call_at: string
  /** The prompt's segments, in order. */
  segments: PromptSegment[]
}

/** A finding as it is stored, which may be long before it is read. */
export interface StoredFinding extends Finding {
  /** The time by which it will have happened again if it is still going on, in epoch milliseconds. */
  due_by?: number
}

/** What a model's latest optimizer run found. */
export interface Insights {
  findings: StoredFinding[]
  sites: CallSite[]
}
