import { GarnerError } from '../../core/protocol/errors'
import { count, counted } from '../../core/reports/figures'
import { attempt } from '../../core/util/guard'
import { sum } from '../../core/util/numbers'
import type { CallReader } from './calls'
import { type LogFile, LogFiles } from './files'
import { BareSpan, badOption, type Place, type Problems, SetAside, Skip, UnknownRow, WrongFormat } from './problems'
import { isRow, type LoggedRequest, nameFormat, readRow } from './readers'
import type { LoadBody } from './readers/types'
import { splitRows } from './rows'
import { type BareRow, type Ids, NO_IDS, type Spool } from './spool'
import { cannotRead, MAX_ROW_CHARS, peekText, readText } from './text'
import { TABLE_MS } from './time'
import { describeUnknownFile, HeldSkips } from './unread'

/** Takes the calls that have usage, but no prompt to replay. */
export interface UsageSink {
  readonly problems: Problems
  /** Starts on one file. The function takes each row, and tells whether it belongs to an agent's transcript. */
  openFile(): (text: string, place: Place) => boolean
  /** Reads a row that can't be replayed. Undefined where it has no usage either. */
  readBare(text: string, loadBody: LoadBody, undatedMs: number): BareCall | undefined
  add(usage: string, place: Place): void
}

export interface BareCall {
  entry: LoggedRequest
  atMs: number
  /** The call as JSON, for `add`. */
  usage: string
}

export interface Work {
  spool: Spool
  reader: CallReader
  problems: Problems
  sink?: UsageSink | undefined
  onProgress(text: string): void
}

export const PROGRESS_EVERY = 100

/** A longer list is taken for a list of rows, which bounds memory. */
const MAX_STRAYS = 10_000
const UNDATED_GAP_MS = 5000
const UNDATED = `Some calls have no time, and are taken to come ${UNDATED_GAP_MS / 1000} seconds after the call before. Longer pauses would save less`

/** Agents keep notes and settings beside their transcripts, under other endings. */
const JSON_LINES = /\.jsonl(\.gz)?$/

const getUndatedMs = ({ lastAddedAtMs }: Spool) => (lastAddedAtMs ?? TABLE_MS) + UNDATED_GAP_MS

function toIds({ id, parentId, usage, twin }: LoggedRequest): Ids {
  const marks = { outputTokens: usage?.outputTokens ?? null, twinKey: twin?.key ?? null, name: twin?.name ?? null }
  return { id: id ?? null, parentId: parentId ?? null, ...marks }
}

/** Checks a row, and spools its call in Garner's own format. */
async function addRow(text: string | undefined, place: Place, loadBody: LoadBody, work: Work): Promise<void> {
  if (text === undefined) throw new Skip(`it is longer than ${MAX_ROW_CHARS / 1e6} million characters`)
  const entry = readRow(text, loadBody)
  const isUndated = !('trace' in entry) && entry.isInOrder && entry.timestamp == null
  if (isUndated) entry.timestamp = getUndatedMs(work.spool)
  // Only the fields that a reader has picked are kept, so a log's headers and keys never reach the disk.
  const checked = await work.reader.check({ ...place, text: 'trace' in entry ? text : serialize(entry) })
  if (isUndated) work.problems.note('NO_TIMES', UNDATED)
  const ids = 'trace' in entry ? NO_IDS : toIds(entry)
  if (!work.spool.add({ ...checked, ...place, ...ids })) work.problems.setAside.duplicates++
}

/** Spools a row that can't be replayed, if it has usage or if another span may have its call. */
function addBareRow(text: string, place: Place, skip: Skip, loadBody: LoadBody, { spool, sink, problems }: Work) {
  if (skip.code === 'NO_PRICE' || skip instanceof WrongFormat) return false
  const call = attempt(() => sink?.readBare(text, loadBody, getUndatedMs(spool)))
  const row = { ...place, reason: skip.message, format: nameFormat(text) ?? null }
  const code = skip instanceof BareSpan ? 'INCOMPLETE_PROMPT' : skip.code
  if (call) {
    const { entry, atMs, usage } = call
    if (entry.timestamp == null) problems.note('NO_TIMES', UNDATED)
    if (!spool.addBare({ ...row, ...toIds(entry), code, atMs, usage })) problems.setAside.duplicates++
    return true
  }
  if (!(skip instanceof BareSpan)) return false
  return spool.addBare({ ...row, ...NO_IDS, id: skip.id ?? null, parentId: skip.parentId ?? null, code, usage: null })
}

/** Gives the bare rows' usage to the sink. Beside calls that are replayed, they also count as skipped by the replay. */
function reportBareRows({ spool, sink, problems }: Work): void {
  const held = new HeldSkips(problems)
  const formats = new Set<BareRow['format']>()
  let firstReason: string | undefined
  for (const { usage, reason, code, format, file, line, item } of spool.bareRows()) {
    const place = { file, line, item }
    if (usage) sink?.add(usage, place)
    if (usage && spool.size === 0) {
      if (code === 'INCOMPLETE_PROMPT' || format) firstReason ??= reason
      continue
    }
    formats.add(format)
    held.add(place, new Skip(usage ? `${reason}. Its usage is audited` : reason, code))
  }
  held.reportEachCause(formats.size === 1 ? ([...formats][0] ?? undefined) : undefined)
  if (firstReason) problems.note('NO_PROMPTS', `The calls are audited, not replayed. As for the first, ${firstReason}`)
}

function serialize(entry: object): string {
  try {
    return JSON.stringify(entry)
  } catch {
    throw new Skip('it is nested too deeply')
  }
}

/** Fills the spool. A file that can't be replayed gets a warning if there are others, and is an error if it is alone. */
export async function readLogs(paths: string[], work: Work): Promise<void> {
  const { spool, problems, sink } = work
  const files = new LogFiles(paths)
  const [first, second] = files.logs
  if (!first) throw cannotRead(paths.join(', '), new Error('it is a folder with no logs in it'))
  const isAlone = first.isNamed && !second
  const totalBytes = sum(files.logs, ({ bytes }) => bytes)
  const read = { bytes: 0, rows: 0, hasTranscripts: false }

  function showProgress(): void {
    const percent = Math.floor((100 * read.bytes) / totalBytes)
    // A pipe has no size.
    const share = percent <= 100 ? ` (${percent}%)` : ''
    work.onProgress(
      `Read ${spool.size > 0 ? `${counted(spool.size, 'call')} in ` : ''}${count(read.rows)} rows${share}`,
    )
  }

  async function readLog(log: LogFile): Promise<void> {
    const file = isAlone ? null : log.path
    const callsBefore = spool.size
    const onBytes = (bytes: number) => {
      read.bytes += bytes
    }
    const [head, text] = await peekText(log.path, readText(log.path, problems, onBytes))
    const held = new HeldSkips(problems)
    const loadBody = (address: string) => files.loadBody(address, log)
    const takeTranscriptRow = sink?.openFile()
    let format: string | undefined
    let isKnown = false
    const skipRow = (place: Place, skip: Skip, row: string | undefined) => {
      if (row && addBareRow(row, place, skip, loadBody, work)) isKnown = true
      else held.add(place, skip)
    }
    /** The items of a list such as `events`, which are no rows if the object around them turns out to be one. */
    let strays: [Place, Skip, string][] = []
    const keepStrays = () => {
      for (const stray of strays.splice(0)) skipRow(...stray)
    }
    for await (const { text: row, line, item, isWrapper, isListed, fault } of splitRows(text)) {
      const place = { file, line, item }
      if (++read.rows % PROGRESS_EVERY === 0) showProgress()
      if (row && takeTranscriptRow?.(row, place)) {
        isKnown = true
        read.hasTranscripts = true
        continue
      }
      if (isWrapper && !isRow(row ?? '')) continue
      if (isWrapper) strays = strays.filter(([stray]) => stray.line < line)
      if (!isListed || strays.length > MAX_STRAYS) keepStrays()
      try {
        if (fault) throw new Skip(fault)
        await addRow(row, place, loadBody, work)
        isKnown = true
      } catch (error) {
        if (error instanceof WrongFormat && spool.size === callsBefore) throw cannotRead(log.path, error)
        if (file && error instanceof GarnerError && error.code === 'USAGE') throw badOption(`${file}: ${error.message}`)
        format ??= nameFormat(row ?? '')
        isKnown ||= format !== undefined || error instanceof SetAside || row === undefined
        if (error instanceof UnknownRow && isListed && row) strays.push([place, error, row])
        else if (error instanceof Skip) skipRow(place, error, row)
        else problems.skip(place, error)
      }
      if (spool.size > callsBefore) held.reportEachRow()
    }
    keepStrays()
    if (!isKnown && !held.isEmpty) throw cannotRead(log.path, new Error(describeUnknownFile(head)))
    if (spool.size > callsBefore) held.reportEachRow()
    else held.reportEachCause(format)
  }

  const unread: [LogFile, string][] = []
  for (const log of files.logs) {
    try {
      await readLog(log)
    } catch (error) {
      if (isAlone || !(error instanceof GarnerError) || error.code !== 'UNREADABLE_LOG') throw error
      unread.push([log, error.message])
    }
  }
  for (const [{ path, isNamed }, message] of unread) {
    if (!read.hasTranscripts || isNamed || JSON_LINES.test(path)) problems.skipFile(message)
  }
  problems.setAside.duplicates += spool.dropRepeats()
  reportBareRows(work)
}
