import { attempt } from '../../../core/util/guard'
import { isObject, type Json, tryParseJson } from '../../../core/util/json'
import { SetAside, Skip, UnknownRow } from '../problems'
import { unpack } from '../python'
import { bedrockReader } from './bedrock'
import { claudeTraceReader } from './claude-trace'
import { garnerReader } from './garner'
import { harReader } from './har'
import { heliconeReader } from './helicone'
import { langfuseReader } from './langfuse'
import { liteLlmReader } from './litellm'
import { mooncakeReader } from './mooncake'
import { otlpReader } from './otlp'
import { batchReader } from './refused'
import type { LoadBody, LogReader } from './types'
import { vcrReader } from './vcr'

export { BLOCK_TOKENS } from './mooncake'
export type { LoggedRequest, LoggedUsage, TraceCall } from './types'

/** To add a log format, write its `LogReader` and list it here. A row goes to the first reader that recognizes it. */
export const READERS = [
  claudeTraceReader,
  vcrReader,
  harReader,
  garnerReader,
  mooncakeReader,
  liteLlmReader,
  heliconeReader,
  otlpReader,
  bedrockReader,
  langfuseReader,
  batchReader,
]

/** CloudWatch's export to S3 puts the time in front of each record. */
const TIME_IN_FRONT = /^\d{4}-\d\d-\d\dT[\d:.]+Z\s+/
/** CloudWatch and Bedrock write these to test their permissions. */
const TEST_MESSAGE = /^(CWL CONTROL MESSAGE|Permissions are correctly set)/

const STRING_OR_NON_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|NaN|-?Infinity/g

/** Python writes `NaN` and `Infinity`, which JSON does not have. */
const parseRecord = (text: string) =>
  tryParseJson(text) ??
  attempt(() => JSON.parse(text.replace(STRING_OR_NON_NUMBER, (token) => (token[0] === '"' ? token : 'null'))))

/** CloudWatch wraps a record as the text of an event's message. */
function findReader(row: Json): [LogReader, Json] | undefined {
  const reader = READERS.find((each) => each.recognizes(row))
  if (reader) return [reader, row]
  const message = unpack(row.message ?? row['@message'])
  if (typeof message === 'string' && TEST_MESSAGE.test(message)) throw new SetAside('not_generation')
  return isObject(message) ? findReader(message) : undefined
}

/** Whether a text is a row of some format, and not only a wrapper of rows. */
export function isRow(text: string): boolean {
  const row = tryParseJson(text)
  return isObject(row) && READERS.some((each) => each.recognizes(row))
}

/** The name of a row's format, if Garner reads it. */
export const nameFormat = (text: string) => attempt(() => parseRow(text)[0]?.name)

/** A row's fields, and its reader if it has one. */
export function parseRow(text: string): [LogReader | undefined, Json] {
  const record = text.replace(TIME_IN_FRONT, '')
  if (TEST_MESSAGE.test(record)) throw new SetAside('not_generation')
  // The parser's own message is not used, because it would quote the log.
  const parsed = unpack(parseRecord(record))
  if (parsed === undefined) throw new Skip('it is not valid JSON')
  if (!isObject(parsed)) throw new Skip('it is not a JSON object')
  return findReader(parsed) ?? [undefined, parsed]
}

export function readRow(text: string, loadBody: LoadBody = () => undefined) {
  const [reader, row] = parseRow(text)
  if (!reader) throw new UnknownRow('it has no request, and is in no log format that Garner reads')
  return { ...reader.read(row, loadBody), timeUnit: reader.timeUnit }
}
