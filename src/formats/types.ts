import type { TokenCounts } from '../models/cost'
import type { CacheRules, Caching } from '../models/types'
import type { Edits, Prompt, Ttl } from '../prompt/types'
import type { Json } from '../util/json'

/** How a format spells text and markers. */
export interface Dialect {
  /** A block that holds this text. */
  textBlock(text: string): Json
  /** What stands in a block's place once it is marked. */
  marked(block: unknown, ttl: Ttl): unknown[]
}

export interface Written {
  request: Json
  /** The names of the fields that Garner added, by which a vendor's refusal can be traced to it. */
  added: string[]
}

/** One request format. */
export interface Adapter {
  format: string
  /** The ways of caching that work through this format. */
  caching: Caching[]
  /** Whether the format has the long TTL. */
  takesLong: boolean
  /** For a format whose params hold the request as encoded text: takes it out, and puts an edited one back. */
  envelope?: { open(params: Json): Json; close(params: Json, request: Json): Json }
  /** Whether the vendor holds part of this request's prompt, so that any edit would be a blind one. */
  hidesPrompt?(request: Json): boolean
  read(request: Json, rules: CacheRules): Prompt
  /** Copies only the path to each edit, and gives the very same request when there is none. */
  write(request: Json, edits: Edits, rules: CacheRules): Written
  /** Null where the response reports none. */
  readUsage(response: unknown): TokenCounts | null
  /** The usage after one more event of a stream, as the SDK yields it or as its JSON. Counts are totals, never added. */
  streamUsage(event: unknown, soFar: TokenCounts | null): TokenCounts | null
}
