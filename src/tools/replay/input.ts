import { GarnerError } from '../../core/protocol/errors'
import { count, counted } from '../../core/reports/figures'
import { sum } from '../../core/util/numbers'
import type { CallReader } from './calls'
import { type LogFile, LogFiles } from './files'
import { BareSpan, badOption, type Place, type Problems, SetAside, Skip, UnknownRow, WrongFormat } from './problems'
import { isRow, nameFormat, readRow } from './readers'
import type { LoadBody } from './readers/types'
import { splitRows } from './rows'
import type { Spool } from './spool'
import { cannotRead, MAX_ROW_CHARS, peekText, readText } from './text'
import { TABLE_MS } from './time'
import { describeUnknownFile, HeldSkips } from './unread'

export interface Work {
  spool: Spool
  reader: CallReader
  problems: Problems
  onProgress(text: string): void
}

export const PROGRESS_EVERY = 100

/** A longer list is taken for a list of rows, which bounds memory. */
const MAX_STRAYS = 10_000
const UNDATED_GAP_MS = 5000
const UNDATED = `Some calls have no time, and are taken to come ${UNDATED_GAP_MS / 1000} seconds after the call before. Longer pauses would save less`

/** Checks a row, and spools its call in Garner's own format. */
async function addRow(text: string | undefined, place: Place, loadBody: LoadBody, work: Work): Promise<void> {
  if (text === undefined) throw new Skip(`it is longer than ${MAX_ROW_CHARS / 1e6} million characters`)
  const entry = readRow(text, loadBody)
  const { id = null, parentId = null, usage, twin, isInOrder } = 'trace' in entry ? {} : entry
  const isUndated = isInOrder && entry.timestamp == null
  if (isUndated) entry.timestamp = (work.spool.lastAddedAtMs ?? TABLE_MS) + UNDATED_GAP_MS
  // Only the fields that a reader has picked are kept, so a log's headers and keys never reach the disk.
  const checked = await work.reader.check({ ...place, text: 'trace' in entry ? text : serialize(entry) })
  if (isUndated) work.problems.note('NO_TIMES', UNDATED)
  const marks = { outputTokens: usage?.outputTokens ?? null, twinKey: twin?.key ?? null, name: twin?.name ?? null }
  if (!work.spool.add({ ...checked, ...place, id, parentId, ...marks })) work.problems.setAside.duplicates++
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
  const { spool, problems } = work
  const files = new LogFiles(paths)
  const [first, second] = files.logs
  if (!first) throw cannotRead(paths.join(', '), new Error('it is a folder with no logs in it'))
  const isAlone = first.isNamed && !second
  const totalBytes = sum(files.logs, ({ bytes }) => bytes)
  const read = { bytes: 0, rows: 0 }

  function showProgress(): void {
    const percent = Math.floor((100 * read.bytes) / totalBytes)
    // A pipe has no size.
    const share = percent <= 100 ? ` (${percent}%)` : ''
    work.onProgress(`Read ${counted(spool.size, 'call')} in ${count(read.rows)} rows${share}`)
  }

  async function readLog(log: LogFile): Promise<void> {
    const file = isAlone ? null : log.path
    const callsBefore = spool.size
    const onBytes = (bytes: number) => {
      read.bytes += bytes
    }
    const [head, text] = await peekText(log.path, readText(log.path, problems, onBytes))
    const held = new HeldSkips(problems)
    let format: string | undefined
    let isKnown = false
    /** The items of a list such as `events`, which are no rows if the object around them turns out to be one. */
    let strays: [Place, Skip][] = []
    const keepStrays = () => {
      for (const stray of strays.splice(0)) held.add(...stray)
    }
    for await (const { text: row, line, item, isWrapper, isListed, fault } of splitRows(text)) {
      if (isWrapper && !isRow(row ?? '')) continue
      if (isWrapper) strays = strays.filter(([stray]) => stray.line < line)
      if (!isListed || strays.length > MAX_STRAYS) keepStrays()
      const place = { file, line, item }
      try {
        if (fault) throw new Skip(fault)
        await addRow(row, place, (address) => files.loadBody(address, log), work)
        isKnown = true
      } catch (error) {
        if (error instanceof WrongFormat && spool.size === callsBefore) throw cannotRead(log.path, error)
        if (file && error instanceof GarnerError && error.code === 'USAGE') throw badOption(`${file}: ${error.message}`)
        format ??= nameFormat(row ?? '')
        isKnown ||= format !== undefined || error instanceof SetAside || row === undefined
        if (error instanceof BareSpan) spool.addBareSpan(place, error)
        else if (error instanceof UnknownRow && isListed) strays.push([place, error])
        else if (error instanceof Skip) held.add(place, error)
        else problems.skip(place, error)
      }
      if (spool.size > callsBefore) held.reportEachRow()
      if (++read.rows % PROGRESS_EVERY === 0) showProgress()
    }
    keepStrays()
    if (!isKnown && !held.isEmpty) throw cannotRead(log.path, new Error(describeUnknownFile(head)))
    if (spool.size > callsBefore) held.reportEachRow()
    else held.reportEachCause(format)
  }

  for (const log of files.logs) {
    try {
      await readLog(log)
    } catch (error) {
      if (isAlone || !(error instanceof GarnerError) || error.code !== 'UNREADABLE_LOG') throw error
      problems.skipFile(error.message)
    }
  }
  problems.setAside.duplicates += spool.dropEnclosingSpans()
  const bare = new HeldSkips(problems)
  for (const { reason, ...place } of spool.bareSpans()) bare.add(place, new Skip(reason, 'INCOMPLETE_PROMPT'))
  bare.reportEachCause(undefined)
}
