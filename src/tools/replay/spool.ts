import { GarnerError } from '../../core/protocol/errors'
import { sum } from '../../core/util/numbers'
import { type Database, openDatabase } from '../../storage/sqlite'
import type { Place, SkipCode } from './problems'

export interface TimedRow extends Place {
  atMs: number
  text: string
}

/** A row that can't be replayed. `usage` is its call as JSON, where it can be audited. */
export interface BareRow extends Place {
  usage: string | null
  reason: string
  code: SkipCode
  format: string | null
}

/** The log's own ids of a call and of the span around it. */
export interface Ids {
  id: string | null
  parentId: string | null
  /** Shows whether a span with others inside it is a call of its own. */
  outputTokens: number | null
  twinKey: string | null
  name: string | null
}

// A bare row has no text. Nothing is ever committed: the one transaction spares each row a write of its own.
const SCHEMA = `
  PRAGMA cache_size = -4000;
  CREATE TABLE rows (
    atMs INTEGER, file TEXT, line INTEGER, item INTEGER, id TEXT, parentId TEXT, outputTokens INTEGER,
    twinKey TEXT, name TEXT, isBare INTEGER, usage TEXT, reason TEXT, code TEXT, format TEXT, text TEXT);
  CREATE INDEX rows_by_twin ON rows (twinKey, atMs);
  CREATE INDEX rows_by_time ON rows (isBare, atMs);
  CREATE UNIQUE INDEX rows_by_id ON rows (id, atMs, isBare);
  BEGIN`

const INSERT = `
  INSERT OR IGNORE INTO rows VALUES (
    @atMs, @file, @line, @item, @id, @parentId, @outputTokens, @twinKey, @name, @isBare, @usage, @reason, @code, @format, @text)`
export const NO_IDS: Ids = { id: null, parentId: null, outputTokens: null, twinKey: null, name: null }
const EMPTY_ROW = { ...NO_IDS, atMs: null, file: null, usage: null, reason: null, code: null, format: null, text: null }

/** How long after a framework's span the span of the vendor's SDK may begin. */
const TWIN_GAP_MS = 500
// First go the bare rows whose call a fuller row has: another export's, a twin's or the enclosing span's.
const DROP_REPEATS = [
  `DELETE FROM rows WHERE isBare AND (
     EXISTS (SELECT 1 FROM rows AS copy WHERE copy.id = rows.id AND copy.atMs = rows.atMs AND NOT copy.isBare)
     OR EXISTS (
       SELECT 1 FROM rows AS twin WHERE twin.twinKey = rows.twinKey AND twin.name != rows.name AND NOT twin.isBare
       AND twin.atMs BETWEEN rows.atMs - ${TWIN_GAP_MS} AND rows.atMs + ${TWIN_GAP_MS})
     OR EXISTS (
       SELECT 1 FROM rows AS parent WHERE parent.id = rows.parentId
       AND (NOT parent.isBare OR (parent.usage NOT NULL AND rows.usage IS NULL))
       AND coalesce(parent.outputTokens = rows.outputTokens, TRUE)))`,
  `DELETE FROM rows WHERE rowid IN (
     SELECT rows.rowid FROM rows
     JOIN (SELECT parentId, sum(outputTokens) AS total FROM rows GROUP BY parentId) AS inside ON inside.parentId = rows.id
     WHERE coalesce(rows.outputTokens = inside.total, TRUE))`,
  `DELETE FROM rows WHERE EXISTS (
     SELECT 1 FROM rows AS twin WHERE twin.twinKey = rows.twinKey AND twin.name != rows.name
     AND twin.atMs <= rows.atMs + ${TWIN_GAP_MS} AND (twin.atMs, twin.rowid) > (rows.atMs, rows.rowid))`,
]

export function openNameless(): Database {
  try {
    return openDatabase('')
  } catch (cause) {
    throw new GarnerError('Replay needs SQLite, which could not be loaded', { code: 'NO_SQLITE', cause })
  }
}

export function write<T>(step: () => T): T {
  try {
    return step()
  } catch (cause) {
    const message = `The log could not be sorted in the temporary folder (${(cause as Error).message}). Set TMPDIR to one with room for it`
    throw new GarnerError(message, { code: 'NO_ROOM', cause })
  }
}

/** Sorts rows by time on disk. SQLite keeps a nameless database in a private file that is gone however the process ends. */
export class Spool {
  /** How many calls there are to replay. */
  size = 0
  lastAddedAtMs: number | undefined
  private readonly database = openNameless().exec(SCHEMA)
  private readonly insert = this.database.prepare(INSERT)

  /** False where the spool already has a call of this id and time. */
  add(row: TimedRow & Ids): boolean {
    const { changes } = write(() => this.insert.run({ ...EMPTY_ROW, ...row, isBare: 0 }))
    this.size += changes
    this.lastAddedAtMs = row.atMs
    return changes > 0
  }

  /** Keeps a bare row until all are read. Only then is it clear whether another row has its call. */
  addBare(row: BareRow & Ids & { atMs?: number }): boolean {
    this.lastAddedAtMs = row.atMs ?? this.lastAddedAtMs
    return write(() => this.insert.run({ ...EMPTY_ROW, ...row, isBare: 1 })).changes > 0
  }

  /** A framework and a vendor's SDK may each trace one call. Keeps the innermost span with a prompt, and counts the rest. */
  dropRepeats(): number {
    const dropped = sum(DROP_REPEATS, (sql) => write(() => this.database.prepare(sql).run()).changes)
    const left = this.database.prepare<[], { calls: number }>('SELECT count(*) AS calls FROM rows WHERE isBare = 0')
    this.size = left.get()?.calls ?? 0
    return dropped
  }

  bareRows() {
    return this.database.prepare<[], BareRow>('SELECT * FROM rows WHERE isBare ORDER BY rowid').iterate()
  }

  /** Rows of one instant keep the order of the file. */
  inOrder() {
    return this.database.prepare<[], TimedRow>('SELECT * FROM rows WHERE isBare = 0 ORDER BY atMs, rowid').iterate()
  }

  close(): void {
    this.database.close()
  }
}
