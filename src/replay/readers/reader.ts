import type { Json } from '../../util/json'
import type { TimeUnit } from '../time'

/** A trace has one id for each block of this many tokens. */
export const BLOCK_TOKENS = 512

/** A call from a log that has sizes in place of text. Equal ids stand for equal prefixes. */
export interface TraceCall {
  inputTokens: number
  outputTokens: number
  blockIds: number[]
}

/** Reads the rows of one log format. */
export interface LogReader {
  recognizes(row: Json): boolean
  /** The unit of numeric timestamps, if the format fixes one. */
  timeUnit?: TimeUnit
  /** Gives the request as the vendor's SDK takes it. Throws a `Skip` for a row that can't be replayed. */
  read(row: Json): { timestamp: unknown } & ({ request: Json; response: unknown } | { trace: TraceCall })
}
