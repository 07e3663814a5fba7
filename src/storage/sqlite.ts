import { createRequire } from 'node:module'
import type BetterSqlite3 from 'better-sqlite3'
import { sleep } from '../util/waiting'

export type Database = BetterSqlite3.Database
export type SqliteDriver = typeof BetterSqlite3

/** Another process holds a lock for milliseconds at a time, so one that is held this long is stuck. */
const LOCK_PATIENCE_MS = 10_000

let driver: SqliteDriver | undefined

/**
 * Version 13 needs Node 22, and crashes on an older one. Version 12, when compiled for Node 24.19 or later, aborts the
 * process in garbage collection. So the package depends on both, and npm installs 13 only where it runs.
 */
function requireDriver(): SqliteDriver {
  const load = createRequire(import.meta.url ?? __filename)
  try {
    if (Number.parseInt(process.versions.node, 10) >= 22) return load('better-sqlite3-v13')
  } catch {
    // Beside a bundle there is only the application's own copy.
  }
  return load('better-sqlite3')
}

/**
 * Loads the optional native module, or throws. It is synchronous because the exit hook may be its first user, and it
 * goes through `createRequire` so that bundlers leave it out.
 */
export function loadSqlite(): SqliteDriver {
  if (!driver) {
    const loaded = requireDriver()
    // A missing or mismatched binary shows only when a database is opened.
    new loaded(':memory:').close()
    driver = loaded
  }
  return driver
}

/**
 * Opens a path, `:memory:`, or the bytes of a database. `timeout` is how many milliseconds SQLite itself waits for a
 * lock. That wait blocks the event loop, so an application's process keeps it short and retries with `whenUnlocked`.
 */
export function openDatabase(source: string | Buffer, options?: { timeout?: number; readonly?: boolean }): Database {
  return new (loadSqlite())(source, options)
}

/** Lets processes read while another writes. A power cut may lose the last commits, but does not corrupt the file. */
export function useWriteAheadLog(database: Database): void {
  database.pragma('synchronous = NORMAL')
  database.pragma('journal_mode = WAL')
}

/**
 * Repeats `action` while another process holds the lock, until `deadline`, a `performance.now()` time. Work that a
 * caller has `awaited` keeps the process alive and tries more often. The pause is random so that rivals fall out of step.
 */
export async function whenUnlocked<T>(
  action: () => T | Promise<T>,
  awaited?: 'awaited',
  deadline = performance.now() + LOCK_PATIENCE_MS,
): Promise<T> {
  for (;;) {
    try {
      return await action()
    } catch (error) {
      if (!isBusy(error) || performance.now() > deadline) throw error
      await sleep(awaited ? 1 + Math.random() * 8 : 5 + Math.random() * 20, awaited)
    }
  }
}

function hasCode(error: unknown, pattern: RegExp): boolean {
  const { code, cause } = Object(error)
  return pattern.test(String(code)) || pattern.test(String(Object(cause).code))
}

/** Another connection holds the lock: the same operation will work later. */
export const isBusy = (error: unknown) => hasCode(error, /^SQLITE_(BUSY|LOCKED|PROTOCOL)/)
export const isCorrupt = (error: unknown) => hasCode(error, /^SQLITE_(CORRUPT|NOTADB)/)
export const isUnwritable = (error: unknown) => hasCode(error, /^SQLITE_(FULL|IOERR|READONLY|CANTOPEN|PERM)/)
/** The tables are not this release's. A newer one may be using them. */
export const isForeign = (error: unknown) =>
  hasCode(error, /^SCHEMA_TOO_NEW$/) ||
  (hasCode(error, /^SQLITE_ERROR$/) && /no such (table|column)|has no column/.test(Object(error).message))
