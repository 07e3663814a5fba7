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

interface AtCallSite {
  provider: string
  model: string
  /** A hash of the tags, or else of the prompt's opening. */
  site: string
  tags: Record<string, string>
  /** Calls in the learning window, scaled up where that is a sample. */
  calls: number
}

/** An avoidable cost. Its dollars are estimates, and null where the model's price is unknown or a thought was dropped. */
export interface Finding extends AtCallSite {
  code: FindingCode
  /** `info` is for what Garner already works around, at no cost. */
  severity: 'warning' | 'info'
  /** Such as "system block 1, paragraph 2". */
  place: string
  message: string
  advice: string
  /** What it cost in the hours that were observed, and in 30 days at that rate. Under an hour counts as one. */
  observed_usd: number | null
  observed_hours: number
  monthly_usd: number | null
}

export interface PromptSegment {
  part: 'tools' | 'system' | 'first message' | 'earlier turns' | 'newest turn'
  /** Where it begins. */
  place: string
  /** Estimated. */
  tokens: number
  /** `cached`: the vendor read it from its cache. `stable`: it had been sent before, and was paid for again. */
  state: 'cached' | 'stable' | 'changing'
  /** The marker at its end. */
  marker?: { ttl_seconds: number; by: 'garner' | 'caller' }
}

/** A call site, pictured by its latest prompt. */
export interface CallSite extends AtCallSite {
  last_call_at: string
  segments: PromptSegment[]
}

/** What a model's latest optimizer run found. */
export interface Insights {
  findings: Finding[]
  sites: CallSite[]
}
