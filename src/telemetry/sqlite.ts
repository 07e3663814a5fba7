import { createRequire } from 'node:module'
import type BetterSqlite3 from 'better-sqlite3'

export type Database = BetterSqlite3.Database
export type SqliteDriver = typeof BetterSqlite3

let driver: SqliteDriver | undefined

/**
 * Loads the optional native module, or throws. It is synchronous because the exit hook may be its first user, and it
 * goes through `createRequire` so that bundlers leave it out.
 */
export function loadSqlite(): SqliteDriver {
  if (!driver) {
    const loaded: SqliteDriver = createRequire(import.meta.url ?? __filename)('better-sqlite3')
    // A missing or mismatched binary shows only when a database is opened.
    new loaded(':memory:').close()
    driver = loaded
  }
  return driver
}

function hasCode(error: unknown, pattern: RegExp): boolean {
  const { code, cause } = Object(error)
  return pattern.test(String(code)) || pattern.test(String(Object(cause).code))
}

/** Another connection holds the lock: the same operation will work later. */
export const isBusy = (error: unknown) => hasCode(error, /^SQLITE_(BUSY|LOCKED|PROTOCOL)/)
export const isCorrupt = (error: unknown) => hasCode(error, /^SQLITE_(CORRUPT|NOTADB)/)
export const isUnwritable = (error: unknown) => hasCode(error, /^SQLITE_(FULL|IOERR|READONLY|CANTOPEN|PERM)/)
