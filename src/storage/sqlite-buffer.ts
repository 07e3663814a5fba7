import { type BufferedEvent, EventBuffer, HIT_SUBSTRING, LOSS_RECORD_PREFIX, MAX_MODELS, type MetaKey } from './buffer'
import { type Database, openTables, type Tables } from './sqlite'

const BUFFER_FORMAT = 1

// AUTOINCREMENT never reuses a number, so a late acknowledgement cannot remove another process's new events.
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS buffer_meta (key TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS buffer_events (sequence INTEGER PRIMARY KEY AUTOINCREMENT, body TEXT NOT NULL);
  CREATE TABLE IF NOT EXISTS buffer_manifests (
    provider TEXT NOT NULL, model TEXT NOT NULL, body TEXT NOT NULL, UNIQUE (provider, model)
  );
  INSERT OR IGNORE INTO buffer_meta VALUES ('format', ${BUFFER_FORMAT}), ('dropped', 0);`

const IS_HIT = `instr(body, '${HIT_SUBSTRING}') > 0`
const IS_EVENT = `substr(body, 1, ${LOSS_RECORD_PREFIX.length}) <> '${LOSS_RECORD_PREFIX}'`

type StoredManifest = { provider: string; model: string; body: string }

/** A buffer that processes can share. It also keeps manifests for the next start. */
export class SqliteBuffer extends EventBuffer {
  private readonly sql: Tables['sql']
  protected readonly readMeta: Tables['readMeta']

  constructor(
    private readonly database: Database,
    maxSize: number,
  ) {
    super(maxSize)
    const { sql, readMeta } = openTables(database, 'buffer_meta', BUFFER_FORMAT, SCHEMA)
    this.sql = sql
    this.readMeta = readMeta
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

  protected write<T>(change: () => T): T {
    // The embedded service shares the connection, and its rollback must not take our rows with it.
    if (this.database.inTransaction) throw Object.assign(new Error('database is locked'), { code: 'SQLITE_BUSY' })
    return this.database.transaction(change).immediate()
  }

  protected insert(bodies: string[]): number {
    const insert = this.sql('INSERT INTO buffer_events (body) VALUES (?)')
    const results = bodies.map((body) => insert.run(body))
    return Number(results.at(-1)?.lastInsertRowid ?? 0)
  }

  protected select(limit = -1): BufferedEvent[] {
    return this.sql('SELECT sequence, body FROM buffer_events ORDER BY sequence LIMIT ?').all(limit) as BufferedEvent[]
  }

  protected remove(sequence: number): string | undefined {
    const body = this.sql('SELECT body FROM buffer_events WHERE sequence = ?').pluck().get(sequence)
    this.sql('DELETE FROM buffer_events WHERE sequence = ?').run(sequence)
    return body as string | undefined
  }

  protected removeThrough(sequence: number): void {
    this.sql('DELETE FROM buffer_events WHERE sequence <= ?').run(sequence)
  }

  protected removeOldest(kind: 'hits' | 'events', after: number, limit: number): string[] {
    // The index is made only once it is needed, and keeps each later overflow from reading every event.
    this.database.exec(`CREATE INDEX IF NOT EXISTS buffer_hits ON buffer_events (sequence) WHERE ${IS_HIT}`)
    const isOfKind = kind === 'hits' ? `${IS_HIT} AND ${IS_EVENT}` : IS_EVENT
    const find = this.sql(
      `SELECT sequence FROM buffer_events WHERE ${isOfKind} AND sequence > ? ORDER BY sequence LIMIT ?`,
    )
    const sequences = find.pluck().all(after, limit) as number[]
    return sequences.flatMap((sequence) => this.remove(sequence) ?? [])
  }

  protected countItems(): number {
    return this.sql('SELECT count(*) FROM buffer_events').pluck().get() as number
  }

  /** Counting scans the table, so it is skipped while the range of sequence numbers shows that there is room. */
  protected override countExcess(): number {
    const range = this.sql(
      'SELECT (SELECT max(sequence) FROM buffer_events) - (SELECT min(sequence) FROM buffer_events) + 1',
    )
    return Number(range.pluck().get()) > this.maxSize ? super.countExcess() : 0
  }

  protected hasLossRecord(): boolean {
    return this.sql(`SELECT 1 FROM buffer_events WHERE NOT ${IS_EVENT}`).get() !== undefined
  }

  protected setMeta(key: MetaKey, value: number | string | undefined): void {
    if (value === undefined) this.sql('DELETE FROM buffer_meta WHERE key = ?').run(key)
    else this.sql('INSERT OR REPLACE INTO buffer_meta VALUES (?, ?)').run(key, value)
  }
}
