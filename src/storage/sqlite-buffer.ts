import { type BufferedEvent, type EventBuffer, HIT_MARK, MAX_MODELS, type StoredManifest } from './buffer'
import { type Database, type Statement, useWriteAheadLog } from './sqlite'

const BUFFER_FORMAT = 1

// AUTOINCREMENT never reuses a number, so a late acknowledgement cannot remove another process's new events.
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS buffer_meta (key TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS buffer_events (sequence INTEGER PRIMARY KEY AUTOINCREMENT, body TEXT NOT NULL);
  CREATE TABLE IF NOT EXISTS buffer_manifests (
    provider TEXT NOT NULL, model TEXT NOT NULL, body TEXT NOT NULL, UNIQUE (provider, model)
  );
  INSERT OR IGNORE INTO buffer_meta VALUES ('format', ${BUFFER_FORMAT}), ('dropped', 0);`

const WHERE_HIT = `WHERE instr(body, '${HIT_MARK}') > 0`

export class SqliteBuffer implements EventBuffer {
  private readonly statements = new Map<string, Statement>()

  /** Makes the tables if they are missing. Writes nothing to a file of a newer format. */
  constructor(
    private readonly database: Database,
    private readonly maxSize: number,
  ) {
    const exists = this.sql("SELECT 1 FROM sqlite_master WHERE name = 'buffer_meta'").get()
    const format = exists ? this.meta('format') : 0
    if (format > BUFFER_FORMAT) throw new Error(`it was written by a newer version of Garner, in format ${format}`)
    useWriteAheadLog(database)
    if (!exists) this.write(() => database.exec(SCHEMA))
  }

  append(bodies: string[], alreadyDropped: number): number {
    return this.write(() => {
      const insert = this.sql('INSERT INTO buffer_events (body) VALUES (?)')
      for (const body of bodies) insert.run(body)
      const excess = this.makeRoom()
      this.countDropped(alreadyDropped + excess)
      return excess
    })
  }

  oldest(limit: number): BufferedEvent[] {
    return this.sql('SELECT sequence, body FROM buffer_events ORDER BY sequence LIMIT ?').all(limit) as BufferedEvent[]
  }

  acknowledge(sequence: number): void {
    this.write(() => this.sql('DELETE FROM buffer_events WHERE sequence <= ?').run(sequence))
  }

  discard(sequence: number): void {
    this.write(() => this.countDropped(this.sql('DELETE FROM buffer_events WHERE sequence = ?').run(sequence).changes))
  }

  size(): number {
    return this.sql('SELECT count(*) FROM buffer_events').pluck().get() as number
  }

  dropped(): number {
    return this.meta('dropped')
  }

  saveManifest(provider: string, model: string, body: string): void {
    this.write(() => {
      this.sql('INSERT OR REPLACE INTO buffer_manifests VALUES (?, ?, ?)').run(provider, model, body)
      this.sql(
        'DELETE FROM buffer_manifests WHERE rowid IN (SELECT rowid FROM buffer_manifests ORDER BY rowid DESC LIMIT -1 OFFSET ?)',
      ).run(MAX_MODELS)
    })
  }

  storedManifests(): StoredManifest[] {
    return this.sql('SELECT provider, model, body FROM buffer_manifests ORDER BY rowid').all() as StoredManifest[]
  }

  /** Drops what does not fit. Memoized hits go first, since they cost nothing and the bill is right without them. */
  private makeRoom(): number {
    // Counting scans the table, so it is skipped while the range of sequence numbers shows that there is room.
    const range = this.sql(
      'SELECT (SELECT max(sequence) FROM buffer_events) - (SELECT min(sequence) FROM buffer_events) + 1',
    )
    const excess = Number(range.pluck().get()) > this.maxSize ? this.size() - this.maxSize : 0
    if (excess <= 0) return 0
    const dropOldest = (where: string, count: number) =>
      this.sql(
        `DELETE FROM buffer_events WHERE sequence IN (SELECT sequence FROM buffer_events ${where} ORDER BY sequence LIMIT ?)`,
      ).run(count).changes
    // The index is made only once it is needed, and keeps each later overflow from reading every event.
    this.database.exec(`CREATE INDEX IF NOT EXISTS buffer_hits ON buffer_events (sequence) ${WHERE_HIT}`)
    dropOldest('', excess - dropOldest(WHERE_HIT, excess))
    return excess
  }

  private countDropped(count: number): void {
    if (count > 0) this.sql("UPDATE buffer_meta SET value = value + ? WHERE key = 'dropped'").run(count)
  }

  private meta(key: string): number {
    return Number(this.sql('SELECT value FROM buffer_meta WHERE key = ?').pluck().get(key) ?? 0)
  }

  private write<T>(change: () => T): T {
    // The embedded service shares the connection, and its rollback must not take our rows with it.
    if (this.database.inTransaction) throw Object.assign(new Error('database is locked'), { code: 'SQLITE_BUSY' })
    return this.database.transaction(change).immediate()
  }

  private sql(text: string): Statement {
    const statement = this.statements.get(text) ?? this.database.prepare(text)
    this.statements.set(text, statement)
    return statement
  }
}
