import { constants, gunzipSync } from 'node:zlib'
import { GarnerError } from '../../core/protocol/errors'
import { counted } from '../../core/reports/figures'
import { detectEncoding } from '../../core/util/encoding'
import { attempt } from '../../core/util/guard'
import { isObject, type Json, tryParseJson } from '../../core/util/json'
import { type LogFile, LogFiles } from '../replay/files'
import { Problems, SetAside, Skip } from '../replay/problems'
import { type LoggedRequest, readRow } from '../replay/readers'
import { holdsPrompt } from '../replay/readers/requests'
import type { LoadBody } from '../replay/readers/types'
import { rebuildCall } from '../replay/rebuild'
import { splitRows } from '../replay/rows'
import { readText } from '../replay/text'
import type { TimeUnit } from '../replay/time'
import type { CallStore } from './calls'
import { readPromptless } from './promptless'
import { claudeCode } from './transcripts/claude-code'
import { codex } from './transcripts/codex'
import { pi } from './transcripts/pi'
import type { TranscriptFormat } from './transcripts/shared'

/** To add an agent, write its `TranscriptFormat` and list it here. */
const TRANSCRIPTS = [claudeCode, codex, pi]
/** Agents keep notes and tools' results beside their transcripts, under other endings. */
const JSON_LINES = /\.jsonl(\.gz)?$/
const STDIN_HEAD_BYTES = 1 << 20
const PROGRESS_EVERY = 2000

/** A file, and what it holds. With none of these, it has nothing that Garner can read. */
export interface Source {
  log: LogFile
  transcript?: TranscriptFormat | undefined
  hasPrompts?: boolean
  hasUsage?: boolean
  /** The reader's advice on how to get prompts logged. */
  advice?: string | undefined
}

/** Standard input can be read only once, so its opening is put back for whoever reads it next. */
async function* peekStandardInput(): AsyncGenerator<string> {
  const { stdin } = process
  const head = await new Promise<Buffer | undefined>((resolve, reject) => {
    function look(): void {
      const bytes: Buffer | null = stdin.read(STDIN_HEAD_BYTES)
      if (!bytes) return
      stdin.off('readable', look).unshift(bytes)
      resolve(bytes)
    }
    stdin.on('readable', look).once('end', resolve).once('error', reject)
  })
  if (!head) return
  const limits = { finishFlush: constants.Z_SYNC_FLUSH, maxOutputLength: 64 * STDIN_HEAD_BYTES }
  const bytes = attempt(() => gunzipSync(head, limits)) ?? head
  yield new TextDecoder(detectEncoding(bytes.toString('hex', 0, 4))).decode(bytes)
}

/** The usage is left out, because a prompt that is only shorter than its usage is replay's to report. */
function isRedacted(entry: LoggedRequest): boolean {
  try {
    rebuildCall({ ...entry, response: undefined, usage: undefined }, { model: undefined, line: 0, serial: 0 })
    return false
  } catch (error) {
    return error instanceof Skip && error.code === 'INCOMPLETE_PROMPT'
  }
}

/** Undefined for a row with a prompt to replay. For any other, the advice on logging prompts, which may be empty. */
function adviseOnPrompt(text: string, loadBody: LoadBody): string | undefined {
  try {
    const entry = readRow(text, loadBody)
    if ('trace' in entry) return undefined
    if (!entry.request.body && !holdsPrompt(entry.request)) return ''
    return isRedacted(entry) ? "Turn off the logger's truncation and redaction" : undefined
  } catch (error) {
    // A reader's first sentence says what is missing, and the rest how to get it.
    if (error instanceof Skip || error instanceof SetAside) return error.message.split('. ').slice(1).join('. ')
    throw error
  }
}

/** Reads a file up to the first row that shows it to be a transcript, or to have prompts. */
async function identify(log: LogFile, files: LogFiles, timeUnit: TimeUnit | undefined): Promise<Source> {
  const source: Source = { log }
  // A named pipe has no size, and a look at it would use it up.
  if (log.path !== '-' && log.bytes === 0) return source
  const pieces = log.path === '-' ? peekStandardInput() : readText(log.path, new Problems(), () => {})
  for await (const { text = '' } of splitRows(pieces)) {
    const advice = adviseOnPrompt(text, (address) => files.loadBody(address, log))
    if (advice === undefined) return { log, hasPrompts: true }
    const row = tryParseJson(text)
    if (!isObject(row)) continue
    const transcript = TRANSCRIPTS.find((format) => format.recognizes(row))
    if (transcript) return { log, transcript }
    if (source.hasUsage || !attempt(() => readPromptless(row, timeUnit))) continue
    source.hasUsage = true
    source.advice = advice
  }
  return source
}

/** The files to audit. Undefined where the logs have prompts to replay, or nothing that an audit could use. */
export async function findAuditSources(paths: string[], timeUnit: TimeUnit | undefined): Promise<Source[] | undefined> {
  const files = new LogFiles(paths)
  const isLikelyLog = ({ path, isNamed }: LogFile) => isNamed || JSON_LINES.test(path)
  const sources: Source[] = []
  for (const logs of [files.logs.filter(isLikelyLog), files.logs.filter((log) => !isLikelyLog(log))]) {
    if (sources.some(({ transcript }) => transcript)) break
    for (const log of logs) {
      // A file that can't be read is reported when its calls are wanted.
      const source = await identify(log, files, timeUnit).catch((): Source => ({ log }))
      if (source.hasPrompts) return undefined
      sources.push(source)
    }
  }
  return sources.some(({ transcript, hasUsage }) => transcript ?? hasUsage) ? sources : undefined
}

interface Work {
  store: CallStore
  problems: Problems
  timeUnit: TimeUnit | undefined
  onProgress(text: string): void
}

function parseRow(text: string | undefined): Json {
  const row = tryParseJson(text ?? '')
  if (isObject(row)) return row
  throw new Skip(text === undefined ? 'it is too long to read' : 'it is not a JSON object, as when it was cut short')
}

/** Fills the store. */
export async function readSources(sources: Source[], { store, problems, timeUnit, onProgress }: Work): Promise<void> {
  const roots = new Map<string, string>()
  let rows = 0

  async function readSource({ log, transcript, hasUsage }: Source, index: number): Promise<void> {
    const read = hasUsage ? (row: Json) => readPromptless(row, timeUnit) : transcript?.open(roots)
    for await (const { text, line, item, isWrapper } of splitRows(readText(log.path, problems, () => {}))) {
      const place = { file: sources.length > 1 ? log.path : null, line, item }
      try {
        const call = read ? read(parseRow(text)) : undefined
        if (call) store.add(call, place)
      } catch (error) {
        // What is left of a document around its rows is seldom a call.
        if (isWrapper && (error instanceof Skip || error instanceof SetAside)) continue
        problems.skip(place, error instanceof RangeError ? new Skip('it is nested too deeply') : error)
      }
      // Claude Code leaves files that hold only titles and snapshots.
      if (!read && (log.isNamed || !attempt(() => parseRow(text).type))) {
        return problems.skipFile(`Cannot read ${log.path}: it is no transcript, and has no usage`)
      }
      if (++rows % PROGRESS_EVERY === 0) onProgress(`Reading file ${index + 1} of ${counted(sources.length, 'file')}`)
    }
  }

  for (const [index, source] of sources.entries()) {
    await readSource(source, index).catch((error) => {
      if (!(error instanceof GarnerError) || error.code !== 'UNREADABLE_LOG') throw error
      problems.skipFile(error.message)
    })
  }
  problems.setAside.duplicates += store.dropDuplicates()
}
