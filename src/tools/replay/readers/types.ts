import type { Json } from '../../../core/util/json'
import type { TimeUnit } from '../time'

/** The counts that a log keeps beside the response. */
export interface LoggedUsage {
  /** Includes the tokens that were read from the cache or written to it. */
  promptTokens?: number
  outputTokens?: number
  cacheReadTokens?: number
  cacheWriteTokens?: number
}

/** One call to a vendor, with nothing of the log's own format left in it. */
export interface LoggedRequest {
  timestamp: unknown
  /** In a vendor's format, or else in that of Chat Completions. */
  request: Json
  /** The answer as it was logged. A stream is an array of its events. */
  response: unknown
  usage?: LoggedUsage
  /** The vendor's own usage object, where the log keeps it apart from the response. It may state a tier or audio. */
  vendorUsage?: unknown
  /** The log's own word for who served the call, such as `vertex_ai` or `aws.bedrock`. */
  provider?: string
  /** The log's own id, which shows when two exports hold the same call. */
  id?: string
  /** The id of the enclosing span, which may stand for the same call. */
  parentId?: string
  /** The log's own id of the session or conversation. */
  conversationId?: string
  /** Two tracers may record one call side by side. Their spans then have the same `key`, and different names. */
  twin?: { key: string; name: string }
  /** Set where the log lists its calls in order, so that one without a time can follow the one before. */
  isInOrder?: boolean
}

/** A call from a log that has sizes in place of text. Equal ids stand for equal prefixes. */
export interface TraceCall {
  inputTokens: number
  outputTokens: number
  blockIds: number[]
}

export type Entry = LoggedRequest | { timestamp: unknown; trace: TraceCall }

/** Gives the text of a body that a log keeps in a file of its own, if that file is at hand. */
export type LoadBody = (path: string) => string | undefined

/** Reads the rows of one log format. */
export interface LogReader {
  /** What messages call a file of this format. A format that is only refused has none. */
  name?: string
  recognizes(row: Json): boolean
  /** Where an export is one JSON document: the paths of the lists that hold its rows, such as `log.entries`. */
  rowLists?: string[]
  /** The unit of numeric timestamps, if the format fixes one. */
  timeUnit?: TimeUnit
  /** Throws a `Skip` for a row that can't be replayed, and a `SetAside` for one that no vendor billed. */
  read(row: Json, loadBody: LoadBody): Entry
}
