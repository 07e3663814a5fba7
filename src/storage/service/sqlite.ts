import { setImmediate } from 'node:timers/promises'
import { Kysely, SqliteDialect, SqliteDriver } from 'kysely'
import { type Database, whenUnlocked } from '../sqlite'
import type { Db } from './tables'

/** Works on a handle that its owner also uses, synchronously, whenever the event loop turns. */
class SharedHandleDriver extends SqliteDriver {
  constructor(private readonly database: Database) {
    super({ database })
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
