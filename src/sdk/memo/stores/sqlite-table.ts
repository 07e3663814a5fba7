import { MIB } from '../../../core/util/numbers'
import { type Database, openTables, type Tables } from '../../../storage/sqlite'

const MEMO_FORMAT = 1
/** Removing rows holds both the lock and the event loop, so it is done a few at a time. */
const ROWS_PER_STEP = 100
/** Emptying the log waits for the disk, so answers that expire or make room are erased from it only this often. */
const ERASE_EVERY_MS = 10_000
/** Rebuilding the file holds the event loop, so a file with more answers than this is rebuilt only when it is closed. */
const MAX_REBUILT_BYTES = 8 * MIB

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
  private readonly tables: Tables
  /** Whether the write-ahead log may still hold the text of a removed answer. */
  private logHasRemovedText = false
  private needsRebuild = false
  private erasedAt = -Infinity

  constructor(
    private readonly database: Database,
    private readonly maxBytes: number,
  ) {
    this.tables = openTables(database, 'memo_meta', MEMO_FORMAT, SCHEMA)
    // A dropped answer must not linger in the file's free pages.
    database.pragma('secure_delete = ON')
  }

  /** The answer's JSON, which is `null` if there is none. */
  read(key: string, now: number): string {
    const body = this.tables.sql('SELECT body FROM memo_answers WHERE key = ? AND expires_at > ?').pluck().get(key, now)
    return String(body ?? null)
  }

  /** Makes room from expired answers first, then from the oldest. An answer that could never fit is left out. */
  write(key: string, body: string, now: number, expiresAt: number): void {
    const bytes = Buffer.byteLength(key) + Buffer.byteLength(body)
    const change = () => {
      this.delete('key = ?', key)
      if (bytes > this.maxBytes) return
      this.removeExpired(now, ROWS_PER_STEP)
      while (this.countBytes() + bytes > this.maxBytes) if (!this.removeExpired(now, 1) && !this.removeOldest(1)) break
      this.tables.sql('INSERT INTO memo_answers VALUES (?, ?, ?, ?)').run(key, expiresAt, bytes, body)
    }
    this.database.transaction(change).immediate()
    if (this.logHasRemovedText && Math.abs(now - this.erasedAt) >= ERASE_EVERY_MS && this.emptyLog())
      this.erasedAt = now
  }

  remove(key: string): void {
    if (this.delete('key = ?', key) > 0) this.needsRebuild = true
  }

  /** Until the log is emptied, removed answers can still be read from it, and from the file's old pages. */
  erase(): void {
    if (this.needsRebuild && this.countBytes() <= MAX_REBUILT_BYTES) this.rebuild()
    if (!this.emptyLog())
      throw Object.assign(new Error('another process is reading it, so removed answers are still on the disk'), {
        code: 'SQLITE_BUSY',
      })
  }

  /** One step of emptying the table. True once it is empty. */
  clearSome(): boolean {
    return this.removeOldest(ROWS_PER_STEP) < ROWS_PER_STEP
  }

  close(): void {
    try {
      if (this.needsRebuild) this.rebuild()
      // SQLite removes the log only when the last process closes the file.
      if (this.logHasRemovedText) this.emptyLog()
    } catch {
      // The rows are gone already, and a locked or full disk is no reason to leave the file open.
    }
    this.database.close()
  }

  /** When SQLite moves a row to another page it can leave a copy behind, which `secure_delete` does not reach. */
  private rebuild(): void {
    this.database.exec('VACUUM')
    this.needsRebuild = false
    this.logHasRemovedText = true
  }

  /** False if another process is in the way. */
  private emptyLog(): boolean {
    const isEmpty = this.database.pragma('wal_checkpoint(TRUNCATE)', { simple: true }) === 0
    if (isEmpty) this.logHasRemovedText = false
    return isEmpty
  }

  private removeExpired(now: number, limit: number): number {
    return this.delete('rowid IN (SELECT rowid FROM memo_answers WHERE expires_at <= ? LIMIT ?)', now, limit)
  }

  private removeOldest(limit: number): number {
    return this.delete('rowid IN (SELECT rowid FROM memo_answers ORDER BY rowid LIMIT ?)', limit)
  }

  private delete(condition: string, ...values: (string | number)[]): number {
    const { changes } = this.tables.sql(`DELETE FROM memo_answers WHERE ${condition}`).run(...values)
    this.logHasRemovedText ||= changes > 0
    return changes
  }

  private countBytes(): number {
    return Number(this.tables.readMeta('bytes') ?? 0)
  }
}
