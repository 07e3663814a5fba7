import type { Database, Statement } from 'better-sqlite3'

const MEMO_FORMAT = 1
/** Rows removed in one step, which holds both the lock and the event loop. */
const STEP = 100

// The triggers keep the total size, so that no process has to add it up.
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS memo_meta (key TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS memo_answers (
    key TEXT NOT NULL UNIQUE, expires_at INTEGER NOT NULL, bytes INTEGER NOT NULL, body TEXT NOT NULL
  );
  CREATE INDEX IF NOT EXISTS memo_answers_expiry ON memo_answers (expires_at);
  CREATE TRIGGER IF NOT EXISTS memo_added AFTER INSERT ON memo_answers
    BEGIN UPDATE memo_meta SET value = value + new.bytes WHERE key = 'bytes'; END;
  CREATE TRIGGER IF NOT EXISTS memo_removed AFTER DELETE ON memo_answers
    BEGIN UPDATE memo_meta SET value = value - old.bytes WHERE key = 'bytes'; END;
  INSERT OR IGNORE INTO memo_meta VALUES ('format', ${MEMO_FORMAT}), ('bytes', 0);`

/** Answers in a SQLite database. Any method throws at once if another process holds a lock that it needs. */
export class AnswerTable {
  private readonly statements = new Map<string, Statement>()

  /** Makes the tables if they are missing. Writes nothing to a file of a newer format. */
  constructor(
    private readonly database: Database,
    private readonly maxBytes: number,
  ) {
    const exists = this.sql("SELECT 1 FROM sqlite_master WHERE name = 'memo_meta'").get()
    const format = exists ? this.meta('format') : 0
    if (format > MEMO_FORMAT) throw new Error(`it was written by a newer version of Garner, in format ${format}`)
    database.pragma('synchronous = NORMAL')
    database.pragma('journal_mode = WAL')
    // A dropped answer must not linger in the file's free pages.
    database.pragma('secure_delete = ON')
    if (!exists) database.transaction(() => database.exec(SCHEMA)).immediate()
  }

  read(key: string, now: number): unknown {
    return this.sql('SELECT body FROM memo_answers WHERE key = ? AND expires_at > ?').pluck().get(key, now)
  }

  /** Makes room from expired answers first, then from the oldest. An answer that could never fit is left out. */
  write(key: string, body: string, now: number, expiresAt: number): void {
    const bytes = Buffer.byteLength(key) + Buffer.byteLength(body)
    const change = () => {
      this.remove(key)
      if (bytes > this.maxBytes) return
      this.removeExpired(now, STEP)
      while (this.meta('bytes') + bytes > this.maxBytes) if (!this.removeExpired(now, 1) && !this.removeOldest(1)) break
      this.sql('INSERT INTO memo_answers VALUES (?, ?, ?, ?)').run(key, expiresAt, bytes, body)
    }
    this.database.transaction(change).immediate()
  }

  remove(key: string): void {
    this.sql('DELETE FROM memo_answers WHERE key = ?').run(key)
  }

  /** One step of emptying the table. True once it is empty. */
  clearSome(): boolean {
    return this.removeOldest(STEP) < STEP
  }

  close(): void {
    this.database.close()
  }

  private removeExpired(now: number, limit: number): number {
    return this.sql(
      'DELETE FROM memo_answers WHERE rowid IN (SELECT rowid FROM memo_answers WHERE expires_at <= ? LIMIT ?)',
    ).run(now, limit).changes
  }

  private removeOldest(limit: number): number {
    return this.sql(
      'DELETE FROM memo_answers WHERE rowid IN (SELECT rowid FROM memo_answers ORDER BY rowid LIMIT ?)',
    ).run(limit).changes
  }

  private meta(key: string): number {
    return Number(this.sql('SELECT value FROM memo_meta WHERE key = ?').pluck().get(key) ?? 0)
  }

  private sql(text: string): Statement {
    const statement = this.statements.get(text) ?? this.database.prepare(text)
    this.statements.set(text, statement)
    return statement
  }
}
