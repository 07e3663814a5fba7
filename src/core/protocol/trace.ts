// The part of an event that describes its prompt, as hashes and sizes.

/** A cache TTL, with its write price as a multiple of the input price. */
export interface TraceTier {
  /** The TTL. */
  seconds: number
  /** The price of a write, as a multiple of the input price. */
  price: number
}

/** The cache rules that the call was planned under. They travel with it, so a server needs no model table of its own. */
export interface TraceRules {
  /** How the model caches: at Claude's markers, at OpenAI's breakpoints, by itself, or not at all. */
  caching: 'markers' | 'breakpoints' | 'automatic' | 'none'
  /** The shortest prefix that the model caches. */
  minTokens: number
  /** A cache read, as a multiple of the input price. */
  readPrice: number
  /** The ordinary TTL. */
  short: TraceTier
  /** The longer TTL, where the model sells one. */
  long?: TraceTier
}

/**
 * A point in the prompt. A tuple, because an event holds dozens.
 *
 * - `prefix`: a 53-bit hash of everything up to the point.
 * - `tokens`: the uncalibrated estimate of everything up to the point.
 * - `position`: the block that holds it. `paragraph` counts blank lines from 1, and is 0 at the block's end.
 * - `flags`: see `SpanFlag`.
 * - `seen`, `idle`, `forks`: what the calling process knew. Earlier uses, seconds since the last one (-1 if it
 *   knew of none), and how many times a new continuation had branched off here.
 */
export type TraceSpan = [
  prefix: number,
  tokens: number,
  position: number,
  paragraph: number,
  flags: number,
  seen: number,
  idle: number,
  forks: number,
]

/** A run of paragraphs of one block, from number `paragraph` on, hashed apart from what stands before it. */
export type TracePiece = [position: number, paragraph: number, hash: number, tokens: number]

/** Bits of a span's flags. Exactly one of the first five, which name the part of the prompt, is set. */
export const SpanFlag = {
  tools: 1,
  system: 2,
  /** The messages before the first assistant turn. */
  first: 4,
  history: 8,
  /** Everything from the last assistant turn on. */
  newest: 16,
  /** A block end that takes a marker. */
  markable: 32,
  /** A line's end inside plain text, where the block could be cut. */
  cuttable: 64,
  /** The block was cut here. */
  cut: 128,
  /** Where the conversation's previous request ended. */
  previousTurn: 256,
  /** The request carried a marker of the short or of the long TTL here. */
  markedShort: 512,
  markedLong: 1024,
  /** That marker was the caller's. */
  callerMarked: 2048,
  /** A line's end within paragraph number `paragraph`, and not that paragraph's end. */
  line: 4096,
} as const

/** What the optimizer learns from. */
export interface PromptTrace {
  /** The model's cache rules. */
  rules: TraceRules
  /** The call site: a hash of the tags, or else of the prompt's opening. */
  site: string
  /** A hash of the request's outline (its fields, and how many tools and system blocks), which outlasts its text. */
  shape: string
  /** The conversation: the prefix hash at the end of its first message. */
  thread: number
  /** Assistant turns so far. */
  depth: number
  /** Whether the last turn is a tool result. */
  after_tool: boolean
  /** New conversations have gone back to an older head (tools and system prompt), so a new one has not replaced it. */
  heads_recur?: boolean
  /** Whether the call had `keepWarm`. Absent where its request can't be pinged. */
  pings?: 'on' | 'off'
  /** The answer called a tool, so the pause that follows is not a person's. Set only with `pings`. */
  awaits_tool?: boolean
  /** The call had `stagger`, so it would have waited for a parallel write. */
  stagger?: boolean
  /** Whether the call allowed new cuts. */
  rewritable: boolean
  /** How many markers Garner was free to add. */
  free_markers: number
  /** The points at which a cached prefix could end, in prompt order. */
  spans: TraceSpan[]
  /** Hashes of separate parts of a new prompt, from which findings tell what changed. */
  pieces?: TracePiece[]
  /** Hashes of the set of tools and of the caller's order of them, and whether Garner sorted them. */
  tools?: { set: number; order: number; sorted: boolean }
  /** A short hash of each tool in the caller's order. Set only where the tools are new to the process. */
  tool_hashes?: number[]
  /** A short hash of each setting whose change empties the cache, by the vendor's name for it. */
  settings?: Record<string, number>
  /** The system blocks in the caller's order, whether Garner moved any, and whether the call allowed it to. */
  system?: { blocks: [id: number, tokens: number][]; moved: boolean; movable?: boolean }
  /** What the plan expected, in calibrated tokens. `after_pause` says that only a long TTL made the read possible. */
  expected?: { read: number; write: number; after_pause: boolean }
}
