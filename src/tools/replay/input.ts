import { GarnerError } from '../../core/protocol/errors'
import { count, counted } from '../../core/reports/figures'
import type { CallReader } from './calls'
import { type LogFile, LogFiles } from './files'
import { BareSpan, badOption, type Place, type Problems, Skip, WrongFormat } from './problems'
import { isRow, readRow } from './readers'
import { MAX_ROW_CHARS, splitRows } from './rows'
import type { Spool } from './spool'
import { cannotRead, readText } from './text'

export interface Work {
  spool: Spool
  reader: CallReader
  problems: Problems
  onProgress(text: string): void
}

export const PROGRESS_EVERY = 100

/** Fills the spool with the calls of some files, each rewritten in Garner's own format. */
class Input {
  private readonly totalBytes: number
  private bytes = 0
  private rows = 0

  constructor(
    private readonly files: LogFiles,
    private readonly work: Work,
  ) {
    this.totalBytes = files.logs.reduce((sum, { bytes }) => sum + bytes, 0)
  }

  /** `file` is the name that messages give, where there is more than one. */
  async read(log: LogFile, file: string | null): Promise<void> {
    const { spool, problems } = this.work
    const callsBefore = spool.size
    const text = readText(log.path, problems, (bytes) => {
      this.bytes += bytes
    })
    for await (const { text: row, line, item, isWrapper } of splitRows(text)) {
      if (isWrapper && !isRow(row ?? '')) continue
      const place = { file, line, item }
      try {
        await this.add(row, place, log)
      } catch (error) {
        if (error instanceof WrongFormat && spool.size === callsBefore) throw cannotRead(log.path, error)
        if (file && error instanceof GarnerError && error.code === 'USAGE') throw badOption(`${file}: ${error.message}`)
        if (error instanceof BareSpan) spool.addBareSpan(place, error)
        else problems.skip(place, error)
      }
      if (++this.rows % PROGRESS_EVERY === 0) this.showProgress()
    }
  }

  private async add(text: string | undefined, place: Place, log: LogFile): Promise<void> {
    const { spool, reader, problems } = this.work
    if (text === undefined) throw new Skip(`it is longer than ${MAX_ROW_CHARS / 1e6} million characters`)
    const entry = readRow(text, (address) => this.files.loadBody(address, log))
    const { id = null, parentId = null } = 'trace' in entry ? {} : entry
    // Only what a reader has picked goes on, so a log's headers and keys never reach the disk.
    const checked = await reader.check({ ...place, text: 'trace' in entry ? text : serialize(entry) })
    if (!spool.add({ ...checked, ...place, id, parentId })) problems.setAside.duplicates++
  }

  private showProgress(): void {
    const percent = Math.floor((100 * this.bytes) / this.totalBytes)
    // A pipe has no size.
    const share = percent <= 100 ? ` (${percent}%)` : ''
    this.work.onProgress(`Read ${counted(this.work.spool.size, 'call')} in ${count(this.rows)} rows${share}`)
  }
}

function serialize(entry: object): string {
  try {
    return JSON.stringify(entry)
  } catch {
    throw new Skip('it is nested too deeply')
  }
}

/** Among several files, one that can't be replayed is named in a warning. Alone, it is an error. */
export async function readLogs(paths: string[], work: Work): Promise<void> {
  const { spool, problems } = work
  const files = new LogFiles(paths)
  const [first, second] = files.logs
  if (!first) throw cannotRead(paths.join(', '), new Error('it is a folder with no logs in it'))
  const isAlone = first.isNamed && !second
  const input = new Input(files, work)
  for (const log of files.logs) {
    try {
      await input.read(log, isAlone ? null : log.path)
    } catch (error) {
      if (isAlone || !(error instanceof GarnerError) || error.code !== 'UNREADABLE_LOG') throw error
      problems.skipFile(error.message)
    }
  }
  problems.setAside.duplicates += spool.dropEnclosingSpans()
  for (const { reason, ...place } of spool.bareSpans()) problems.skip(place, new Skip(reason))
}
