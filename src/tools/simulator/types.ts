import type { Json } from '../../core/util/json'
import type { TokenCounts } from '../../vendors/models/cost'
import type { ModelOverride, ModelSpec } from '../../vendors/models/types'

export type Ttl = 'short' | 'long'

/** The parts of a prompt, in the order in which vendors cache them. */
export type Part = 'tools' | 'system' | 'messages'

export interface Block {
  part: Part
  /** Who speaks. */
  role: string
  /** A string for plain text. Anything else is the vendor's own block, without its marker. */
  content: unknown
  marker?: Ttl
  opensMessage?: boolean
  /** The request gave this text as a string, not as a block. */
  fromString?: boolean
  /** In the vendor's lookback from a marker, this block and the one before it count as one position. */
  sharesPosition?: boolean
  /** Sent, but neither billed nor cached: a deferred tool, or thinking that the vendor drops. */
  unread?: boolean
  /** An image, a sound or a file, whose tokens don't follow from its length. */
  media?: boolean
  /** A thought's signature. */
  signature?: string
  /** Where a thought stands in the request, as the vendor's errors spell it. */
  path?: string
  /** The vendor puts this after the input on every turn, so it is in no thought's prefix. */
  followsInput?: boolean
  /** OpenAI's implicit mode may end a write after this block. `head` is the end of the opening instructions. */
  implicitEnd?: 'head' | 'turn'
}

/** What a reader makes of a request. */
export interface Prompt {
  blocks: Block[]
  /** For each part, the settings that invalidate the cache from that part on when they change. */
  settings: Partial<Record<Part, unknown>>
  /** OpenAI writes only at the request's own breakpoints. */
  explicitOnly?: boolean
  /** The TTL of the write that OpenAI's implicit mode makes. Default `short`. */
  implicitTtl?: Ttl
  /** A longer prefix is not cached. */
  maxCachedTokens?: number
  /** The name of the explicit cache whose content comes before these blocks. */
  cachedContent?: string
  /** The request writes to the cache, and asks for no answer. */
  onlyWarms?: boolean
  /** The vendor keeps this conversation, for a later request to continue. */
  stored?: boolean
  /** Replaces the model's short TTL. */
  shortSeconds?: number
}

export interface SimulatorOptions {
  /** Adds or overrides models, as in Garner's own option. */
  models?: Record<string, ModelOverride>
  /** Tokens are estimated from length. Default 4. */
  charsPerToken?: number
  /** How long after a call starts its writes become readable. Default 500. */
  firstTokenMs?: number
  /** A long entry keeps its whole prefix alive, even spans bought at the short TTL. Default false. */
  wholePrefix?: boolean
  /** What a long marker does to a span that is cached at the short TTL. Default `ignored`. */
  lifetimeUpgrade?: 'ignored' | 'free' | 'rewritten'
  /** Sees each prompt before it is billed, and may refuse or change it. By default no thought is checked. */
  checkPrompt?: (prompt: Prompt, format: string, request: Json, spec: ModelSpec) => Omit<Bill, 'usage'>
  /** OpenAI: how many of the latest breakpoints are looked up. Default 50. */
  breakpointsTried?: number
  /** OpenAI Chat accepts `12h` on a breakpoint. Default true. */
  chatTakesLongLifetime?: boolean
  /** Gemini: gives the tokens in an explicit cache, or throws a `VendorRejection`. By default it counts as empty. */
  sizeExplicitCache?: (name: string, spec: ModelSpec, nowMs: number) => number
  /** A gateway that bills writes and never reads them. Default false. */
  neverReads?: boolean
}

export interface ReadContext {
  spec: ModelSpec
  options: SimulatorOptions
  /** The conversation up to and including a stored response. Absent where no responses are stored. */
  history?(responseId: string): Block[] | undefined
}

export interface Bill {
  usage: TokenCounts
  /** Set where the answer opens with thinking that is bound to this request's prefix. */
  thinkingSignature?: string
  /** The paths of the request's thoughts that the vendor dropped, if any, because their prefix had changed. */
  droppedThoughts?: string[]
}

/** What the simulated model answers. */
export interface Answer {
  /** Defaults to a short word, or to no text beside a tool call. */
  text?: string
  toolCall?: { name: string; input?: unknown; id?: string }
  /** The last part of each id in the response. */
  id?: string
  /** Replaces the count that the answer's length gives. */
  outputTokens?: number
  /** Multiplies the estimate of each prefix of the prompt, where its true count is known. Default 1. */
  tokenScale?: number
  /** Replaces the simulator's option, for this call. */
  firstTokenMs?: number
}
