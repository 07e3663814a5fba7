export type Ttl = 'short' | 'long'

/** The parts of a prompt, in the order in which vendors cache them. */
export type Part = 'tools' | 'system' | 'messages'

/** The way from a request's root to a list of blocks, or to a string that stands for one. */
export type Path = readonly (string | number)[]

export interface Media {
  data: string | Uint8Array
  /** A guess by kind: an image's tokens don't follow from its encoded length. */
  tokens: number
}

/** One unit of a prompt, whatever the vendor. */
export interface Block {
  part: Part
  /** The model's own turns are `assistant` in every format. */
  role: string
  kind: 'text' | 'tool-result' | 'other'
  /** The text, or for anything else its JSON without markers and media. */
  text: string
  /** What else decides whether the vendor sees the same block, such as a tool call's id. */
  salt?: string | undefined
  media?: Media[] | undefined
  markable: boolean
  /** Plain text, which could be sent as several blocks. */
  cuttable: boolean
  /** The caller's markers on or inside the block. */
  markers?: Ttl[] | undefined
  /** A tool's name. */
  name?: string | undefined
  /** Blocks of one list share this very array. */
  path: Path
  index: number
}

/** The vendor's names for the values in each of a prompt's `settings`, in their order. */
export type SettingNames = Partial<Record<Part, readonly string[]>>

export interface Prompt {
  /** In the vendor's cache order. */
  blocks: Block[]
  /** Settings whose change loses the vendor's cache from that part on. */
  settings: Partial<Record<Part, string | undefined>>
  settingNames: SettingNames
  /** The request turns thinking off, and carries none. */
  thinkingOff: boolean
}

/** A point in the prompt, standing for everything up to it. `TraceSpan` describes the first eight fields. */
export interface Span {
  prefix: number
  tokens: number
  position: number
  paragraph: number
  flags: number
  seen: number
  idle: number
  forks: number
  /** Where in the block's text the span ends. It is 0 at the block's end. */
  offset: number
  /** The TTL at which the vendor should be holding these tokens. */
  held: Ttl | undefined
  /** Whether a marker here would find an entry. `pending` is one that a call in flight is still writing. */
  entry: 'none' | 'pending' | 'live'
}

export interface Marker {
  span: Span
  ttl: Ttl
}

/** What to change in a request. */
export interface Edits {
  /** The prompt's blocks in the order to send. A span's `position` is an index into this. */
  blocks: Block[]
  /** Lists whose order differs from the caller's. */
  reordered: Path[]
  cuts: Span[]
  /** In the prompt's order. */
  markers: Marker[]
  /** Whether the prompt is long enough for the vendor to cache any of it. */
  cacheable: boolean
  /** A routing hint, for a cache that takes no markers. */
  cacheKey?: string | undefined
}
