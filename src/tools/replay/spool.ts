import { GarnerError } from '../../core/protocol/errors'
import { type Database, openDatabase } from '../../storage/sqlite'
import type { BareSpan, Place } from './problems'

export interface TimedRow extends Place {
  atMs: number
  text: string
}

/** The log's own ids of a call and of the span around it. */
interface Ids {
  id: string | null
  parentId: string | null
  /** Shows whether a span with others inside it is a call of its own. */
  outputTokens: number | null
  twinKey: string | null
  name: string | null
}

// Nothing is ever committed: the one transaction spares each row a write of its own.
const SCHEMA = `
  PRAGMA cache_size = -4000;
  CREATE TABLE rows (
    atMs INTEGER, file TEXT, line INTEGER, item INTEGER, id TEXT, parentId TEXT,
    outputTokens INTEGER, twinKey TEXT, name TEXT, text TEXT);
  CREATE INDEX rows_by_twin ON rows (twinKey, atMs);
  CREATE INDEX rows_by_time ON rows (atMs);
  CREATE UNIQUE INDEX rows_by_id ON rows (id, atMs);
  CREATE TABLE bare_spans (file TEXT, line INTEGER, item INTEGER, id TEXT, parentId TEXT, reason TEXT);
  BEGIN`

/** How long after a framework's span the span of the vendor's SDK may begin. */
const TWIN_GAP_MS = 500
const PARENTS = 'SELECT parentId FROM rows WHERE parentId NOT NULL'
// Bare spans are deleted first, because their query needs the enclosing rows that the second one deletes.
const DROP_ENCLOSING = [
  `DELETE FROM bare_spans WHERE id IN (${PARENTS} UNION SELECT parentId FROM bare_spans)
     OR parentId IN (SELECT id FROM rows)`,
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
  size = 0
  lastAddedAtMs: number | undefined
  private readonly database = openNameless().exec(SCHEMA)
  private readonly insert = this.database.prepare(
    'INSERT OR IGNORE INTO rows VALUES (@atMs, @file, @line, @item, @id, @parentId, @outputTokens, @twinKey, @name, @text)',
  )
  private readonly insertBare = this.database.prepare(
    'INSERT INTO bare_spans VALUES (@file, @line, @item, @id, @parentId, @reason)',
  )

  /** False where the spool already has a call of this id and time. */
  add(row: TimedRow & Ids): boolean {
    const { changes } = write(() => this.insert.run({ file: null, ...row }))
    this.size += changes
    this.lastAddedAtMs = row.atMs
    return changes > 0
  }

  /** Keeps a span with no prompt until all rows are read. Only then is it clear whether another span has its call. */
  addBareSpan(place: Place, span: BareSpan): void {
    const ids = { id: span.id ?? null, parentId: span.parentId ?? null }
    write(() => this.insertBare.run({ file: null, ...place, ...ids, reason: span.message }))
  }

  /** A framework and a vendor's SDK may each trace one call. Keeps the innermost span with a prompt, and counts the rest. */
  dropEnclosingSpans(): number {
    const [bare = 0, enclosing = 0, twins = 0] = DROP_ENCLOSING.map(
      (sql) => write(() => this.database.prepare(sql).run()).changes,
    )
    this.size -= enclosing + twins
    return bare + enclosing + twins
  }

  bareSpans() {
    return this.database.prepare<[], Place & { reason: string }>('SELECT * FROM bare_spans').iterate()
  }

  /** Rows of one instant keep the order of the file. */
  inOrder() {
    return this.database.prepare<[], TimedRow>('SELECT * FROM rows ORDER BY atMs, rowid').iterate()
  }

  close(): void {
    this.database.close()
  }
}
