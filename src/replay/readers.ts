import { asCount, isObject, type Json, tryParseJson } from '../util/json'
import { Skip } from './problems'
import type { TimeUnit } from './time'

/** A trace has one id for each block of this many tokens. */
export const BLOCK_TOKENS = 512

/** A call from a log that has sizes in place of text. Equal ids stand for equal prefixes. */
export interface TraceCall {
  inputTokens: number
  outputTokens: number
  blockIds: number[]
}

/** Reads the rows of one log format. */
interface LogReader {
  recognizes(row: Json): boolean
  /** The unit of numeric timestamps, if the format fixes one. */
  timeUnit?: TimeUnit
  /** Gives the request as the vendor's SDK takes it. Throws a `Skip` for a row that can't be replayed. */
  read(row: Json): { timestamp: unknown } & ({ request: Json; response: unknown } | { trace: TraceCall })
}

/** Garner's own format: `{ timestamp, request, response }`, where the response is optional. */
const garnerReader: LogReader = {
  recognizes: (row) => row.request != null,
  read({ timestamp, request, response }) {
    const parsed = typeof request === 'string' ? tryParseJson(request) : request
    if (!isObject(parsed)) throw new Skip('its request is not a JSON object')
    return { timestamp, request: parsed, response }
  },
}

/** Each block becomes 2 KB of made-up text, so this keeps one request to about 40 MB. */
const MAX_BLOCKS = 20_000

const mooncakeReader: LogReader = {
  recognizes: (row) => row.request === undefined && ('hash_ids' in row || 'input_length' in row),
  timeUnit: 'ms',
  read({ timestamp, input_length, output_length, hash_ids }) {
    const [inputTokens, outputTokens] = [asCount(input_length), asCount(output_length)]
    if (!inputTokens) throw new Skip('its input_length is not a number above 0')
    if (outputTokens === undefined) throw new Skip('its output_length is not a number of 0 or more')
    if (!Array.isArray(hash_ids) || hash_ids.length === 0 || !hash_ids.every(Number.isInteger)) {
      throw new Skip('its hash_ids is not a list of whole numbers')
    }
    if (Math.abs(hash_ids.length - inputTokens / BLOCK_TOKENS) > 1 || hash_ids.length > MAX_BLOCKS) {
      throw new Skip(`its hash_ids should have one id for each ${BLOCK_TOKENS} tokens, and ${MAX_BLOCKS} at most`)
    }
    return { timestamp, trace: { inputTokens, outputTokens, blockIds: hash_ids } }
  },
}

/** There is one reader for each log format. A row goes to the first that recognizes it. */
const READERS = [garnerReader, mooncakeReader]

export function readRow(text: string) {
  // The parser's own message is not used, because it would quote the log.
  const row = tryParseJson(text)
  if (row === undefined) throw new Skip('it is not valid JSON')
  if (!isObject(row)) throw new Skip('it is not a JSON object')
  const reader = READERS.find((each) => each.recognizes(row))
  if (!reader) throw new Skip('it has no request')
  return { ...reader.read(row), timeUnit: reader.timeUnit }
}
