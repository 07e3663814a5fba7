import { GarnerError } from '../../core/protocol/errors'
import { count, counted } from '../../core/reports/figures'
import { sum } from '../../core/util/numbers'
import type { CallReader } from './calls'
import { type LogFile, LogFiles } from './files'
import { BareSpan, badOption, type Place, type Problems, Skip, WrongFormat } from './problems'
import { isRow, readRow } from './readers'
import type { LoadBody } from './readers/types'
import { splitRows } from './rows'
import type { Spool } from './spool'
import { cannotRead, MAX_ROW_CHARS, readText } from './text'

export interface Work {
  spool: Spool
  reader: CallReader
  problems: Problems
  onProgress(text: string): void
}

export const PROGRESS_EVERY = 100

/** Checks a row, and spools its call in Garner's own format. */
async function addRow(text: string | undefined, place: Place, loadBody: LoadBody, work: Work): Promise<void> {
  if (text === undefined) throw new Skip(`it is longer than ${MAX_ROW_CHARS / 1e6} million characters`)
  const entry = readRow(text, loadBody)
  const { id = null, parentId = null } = 'trace' in entry ? {} : entry
  // Only the fields that a reader has picked are kept, so a log's headers and keys never reach the disk.
  const checked = await work.reader.check({ ...place, text: 'trace' in entry ? text : serialize(entry) })
  if (!work.spool.add({ ...checked, ...place, id, parentId })) work.problems.setAside.duplicates++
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
    const text = readText(log.path, problems, (bytes) => {
      read.bytes += bytes
    })
    for await (const { text: row, line, item, isWrapper } of splitRows(text)) {
      if (isWrapper && !isRow(row ?? '')) continue
      const place = { file, line, item }
      try {
        await addRow(row, place, (address) => files.loadBody(address, log), work)
      } catch (error) {
        if (error instanceof WrongFormat && spool.size === callsBefore) throw cannotRead(log.path, error)
        if (file && error instanceof GarnerError && error.code === 'USAGE') throw badOption(`${file}: ${error.message}`)
        if (error instanceof BareSpan) spool.addBareSpan(place, error)
        else problems.skip(place, error)
      }
      if (++read.rows % PROGRESS_EVERY === 0) showProgress()
    }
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
  for (const { reason, ...place } of spool.bareSpans()) problems.skip(place, new Skip(reason))
}
