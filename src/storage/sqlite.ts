import { sleep } from '../core/util/waiting'
import { chooseDriver } from './drivers/choose'
import { type Database, type OpenOptions, type SqliteDriver, SqliteUnavailableError } from './drivers/driver'

export type { Database, SqliteDriver, Statement } from './drivers/driver'

/** Another process holds a lock for milliseconds at a time, so one that is held this long is stuck. */
const LOCK_PATIENCE_MS = 10_000

let driver: SqliteDriver | undefined

/**
 * Loads this process's SQLite, or throws. There is only ever one, since two copies in a process break each other's
 * locks. It is synchronous because the exit hook may be its first user.
 */
export function loadSqlite(): SqliteDriver {
  driver ??= chooseDriver()
  return driver
}

/** The sentence that says what to do about an error of `loadSqlite`. It is empty for any other error. */
export const findCure = (error: unknown): string => (error instanceof SqliteUnavailableError ? error.cure : '')

/** Opens a path, `:memory:`, or the bytes of a database. */
export const openDatabase = (source: string | Buffer, options?: OpenOptions): Database =>
  loadSqlite().open(source, options)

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
