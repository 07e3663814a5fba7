import { setImmediate } from 'node:timers/promises'
import { Kysely, type SqliteDatabase, SqliteDialect, SqliteDriver, type SqliteStatement } from 'kysely'
import { LRUCache } from 'lru-cache'
import { type Database, whenUnlocked } from '../../storage/sqlite'
import type { Db } from './tables'

/**
 * Each length of a value list gives a different SQL text, and longer texts take more memory, so both the number of
 * cached statements and their total length are limited.
 */
const KEPT_STATEMENTS = { max: 200, maxSize: 250_000 }

/** Kysely prepares each query anew, which costs more than running most of them. */
function reuseStatements(database: Database): SqliteDatabase {
  const statements = new LRUCache<string, SqliteStatement>({
    ...KEPT_STATEMENTS,
    sizeCalculation: (_, sql) => sql.length,
    memoMethod: (sql) => database.prepare(sql),
  })
  return {
    prepare: (sql) => statements.memo(sql),
    close: () => database.close(),
    get inTransaction() {
      return database.inTransaction
    },
  }
}

/** A driver for a connection that the event buffer also uses, synchronously, between turns of the event loop. */
class SharedHandleDriver extends SqliteDriver {
  constructor(private readonly database: Database) {
    super({ database: reuseStatements(database) })
  }

  /**
   * A transaction begins on a fresh turn of the event loop and awaits only its own statements, so none of the owner's
   * can fall inside it. Waiting for another process's lock happens here, where it does not block the application.
   */
  override async beginTransaction(): Promise<void> {
    await setImmediate()
    await whenUnlocked(() => this.beginWithoutWaiting(), 'awaited')
  }

  private beginWithoutWaiting(): void {
    const timeout = this.database.pragma('busy_timeout', { simple: true })
    try {
      this.database.exec('pragma busy_timeout = 0; begin immediate')
    } finally {
      this.database.exec(`pragma busy_timeout = ${timeout}`)
    }
  }

  /** SQLite has already rolled back after some errors, such as a full disk. */
  override async rollbackTransaction(): Promise<void> {
    if (this.database.inTransaction) this.database.exec('rollback')
  }

  /** The handle is the owner's to close. */
  override async destroy(): Promise<void> {}
}

export function wrapSqlite(database: Database): Db {
  const createDriver = () => new SharedHandleDriver(database)
  return new Kysely({ dialect: Object.assign(new SqliteDialect({ database }), { createDriver }) })
}
