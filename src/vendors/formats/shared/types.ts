import type { Json } from '../../../core/util/json'
import type { TokenCounts } from '../../models/cost'
import type { ResolvedModel } from '../../models/table'
import type { CacheRules, Caching, Vendor } from '../../models/types'
import type { Edits, Prompt, Ttl } from '../../prompt/types'
import type { Content } from './answers'

/** How a format spells text and markers. */
export interface Dialect {
  /** A block that holds this text. */
  textBlock(text: string): Json
  /** The items that replace a block once it is marked. */
  marked(block: unknown, ttl: Ttl): unknown[]
}

export interface Written {
  request: Json
  /** The names of the fields that Garner added, by which a vendor's refusal can be traced to it. */
  added: string[]
}

/** `open` means that no closing event has been seen yet. */
export type Ending = 'complete' | 'error' | 'open'

export interface Marker {
  name: string
  /** Whether a marker is an item of its own in a list of blocks, and not a field of the block that it marks. */
  isBlock?: boolean
  /** The fields of a request under which markers can be. */
  holders: string[]
  /** The words with which a vendor may refuse the marker without naming it. */
  refusals: RegExp[]
}

/** How to renew a request's cache entries without asking for an answer. */
export interface Pings {
  /** The one provider that is known to take them. Other hosts of the format might generate an answer. */
  provider: string
  /** The fields that hold the prompt's text, by which a ping is recognised if it comes back through Garner. */
  promptFields: string[]
  /** Says why this request can't be pinged, as a clause. Undefined where it can. */
  findObstacle(request: Json): string | undefined
  /** Builds the ping. With `markers`, it is cut off after that many markers, and is undefined if that can't be done. */
  build(request: Json, markers?: number): Json | undefined
  /** Whether a request asks for no answer. */
  isPing(request: Json): boolean
  /** Whether an answer, or one event of its stream, calls a tool that the application runs. */
  awaitsTool(piece: Json): boolean
}

/** Where a request is going, once its model has been looked up. */
export interface Destination extends ResolvedModel {
  provider: string
  /** The model id exactly as it was sent. */
  id: string
  viaFetch: boolean
  /** Whether `matchesParams` gave `ambiguous`. */
  isAmbiguous: boolean
}

/** Everything about one request format. */
export interface Format {
  /** Its name. Memoized answers are stored under it, so it never changes. */
  format: string

  // Detection
  /** The URL paths that generate. A pattern's first group, if it has one, is the model id. */
  paths: [pattern: RegExp, provider?: string][]
  /** The field of the params that holds the model id. */
  modelField: 'model' | 'modelId'
  /** Whether a body that was posted to one of `paths` has a prompt. */
  holdsPrompt(body: Json): boolean
  /** Whether an SDK's params are in this format. `ambiguous` leaves it to `chooseVariant`, which knows the model. */
  matchesParams(params: Json, id: string): boolean | 'ambiguous'
  /** Set where only one provider serves the format. */
  provider?: string
  /** The provider of a model id that names none, given the `defaultProvider` option. */
  chooseDefaultProvider?(option: string | undefined): string
  /** The vendor to assume for a model that is unknown. */
  vendor?: Vendor
  /** Whether the id names the model even on Azure, where it is otherwise a name that the user chose. */
  idProvesModel?: boolean
  /** Gives this format or a copy that is changed to suit the model. Undefined leaves the request alone. */
  chooseVariant?(destination: Destination): Format | undefined

  // Reading and editing a request
  /** The ways of caching that work through this format. */
  caching: Caching[]
  /** Whether the format has the long TTL. */
  takesLong: boolean
  /** Whether the format has OpenAI's routing key, `prompt_cache_key`. */
  takesCacheKey?: boolean
  marker?: Marker
  /** For a format whose params hold the request as encoded text: takes it out, and puts an edited one back. */
  envelope?: { open(params: Json): Json; close(params: Json, request: Json): Json }
  /** Whether part of the prompt is stored at the vendor, where Garner can't see it. Such a request is not edited. */
  hidesPrompt?(request: Json): boolean
  /** Whether the vendor stores this exchange, so that a later request can continue it by its id. */
  mayBeContinued?(request: Json): boolean
  /** Lists the request's blocks in the order in which the vendor caches them. */
  read(request: Json, rules: CacheRules): Prompt
  /** Copies only the path to each edit, and gives the very same request when there is none. */
  write(request: Json, edits: Edits, rules: CacheRules): Written
  pings?: Pings

  // Reading an answer. A gateway may answer in any format, so each reader must pass over what is not its own.
  /** For a format whose answers and events come as encoded JSON. */
  encoding?: { decodeAnswer(response: unknown): unknown; decodeEvent(event: unknown): unknown }
  /** The field of an answer that holds its usage, if that is not `usage`. */
  usageField?: string
  /** Finds the usage in a stream's event that holds it more deeply. */
  findNestedUsage?(event: Json): unknown
  /** Reads a usage object. `soFar` is what the stream's earlier events said. */
  countTokens(usage: Json, soFar: TokenCounts | null): TokenCounts | undefined
  /** What an answer, or one event of its stream, says of how the answer ended. */
  readEnding(event: Json): Ending
  /** Reads an answer that came in one piece. Only one that this finds whole is memoized. */
  readContent(response: Json): Content | undefined

  /** Which requests can be memoized. Hosts borrow one another's fields, so all formats' rules apply to each. */
  memo?: {
    /** The objects that hold settings, apart from the request itself. */
    findSettings?(request: Json): unknown[]
    /** Settings that make the vendor read or store state, such as a web search. Such a request is not memoized. */
    statefulFields?: string[]
    /** The same, where it takes more than a field's presence to tell. */
    isStateful?(settings: Json): boolean
    /** A request that sets one of these to 0 is sent only to write the vendor's cache. */
    outputLimits?: string[]
    /** Whether the settings ask for varied answers by other means than `temperature`. */
    asksForVariety?(settings: Json): boolean
  }

  /** How to find thoughts. Routers pass thoughts on in other formats, so all formats' fields are searched. */
  thoughts?: {
    /** The field of a request that holds the conversation. */
    conversation: string
    /** The fields that lead to thoughts in a request, an answer or an event. A tool's input must not be among them. */
    holders: string[]
    /** Fields that make any object a thought, and identify it. */
    signatures?: string[]
    /** The `type`s of other thoughts, each with the fields that identify it. */
    types?: [type: string, fields: string[]][]
    /** Whether a stream shows those fields one after the other. Any of them may be what comes back. */
    arriveApart?: boolean
    /** Whether the format has no thoughts of its own, and carries only those of Claude behind a router. */
    areBorrowed?: boolean
  }
}
