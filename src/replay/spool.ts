import { GarnerError } from '../protocol/errors'
import { type Database, openDatabase } from '../storage/sqlite'
import type { Place } from './problems'

export interface TimedRow extends Place {
  atMs: number
  text: string
}

// Nothing is ever committed: the one transaction spares each row a write of its own.
const SCHEMA = `
  PRAGMA cache_size = -4000;
  CREATE TABLE rows (atMs INTEGER, line INTEGER, item INTEGER, text TEXT);
  CREATE INDEX rows_by_time ON rows (atMs);
  BEGIN`

function openNameless(): Database {
  try {
    return openDatabase('')
  } catch (cause) {
    throw new GarnerError('Replay needs SQLite, which could not be loaded', { code: 'NO_SQLITE', cause })
  }
}

/** Sorts rows by time on disk. SQLite keeps a nameless database in a private file that is gone however the process ends. */
export class Spool {
  size = 0
  private readonly database = openNameless().exec(SCHEMA)
  private readonly insert = this.database.prepare('INSERT INTO rows VALUES (@atMs, @line, @item, @text)')

  add(row: TimedRow): void {
    try {
      this.insert.run(row)
      this.size++
    } catch (cause) {
      const message = `The log could not be sorted in the temporary folder (${(cause as Error).message}). Set TMPDIR to one with room for it`
      throw new GarnerError(message, { code: 'NO_ROOM', cause })
    }
  }

  /** Rows of one instant keep the order of the file. */
  inOrder() {
    return this.database.prepare<[], TimedRow>('SELECT * FROM rows ORDER BY atMs, rowid').iterate()
  }

  close(): void {
    this.database.close()
  }
}
