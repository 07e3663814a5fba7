import { isObject, tryParseJson } from '../../util/json'
import { Skip } from '../problems'
import { garnerReader } from './garner'
import { mooncakeReader } from './mooncake'

export { BLOCK_TOKENS } from './mooncake'
export type { LoggedRequest, LoggedUsage, TraceCall } from './types'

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
