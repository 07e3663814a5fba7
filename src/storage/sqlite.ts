import { cacheResults } from '../core/util/cache-results'
import { sleep } from '../core/util/waiting'
import { chooseDriver } from './drivers/choose'
import {
  type Database,
  type OpenOptions,
  type SqliteDriver,
  SqliteUnavailableError,
  type Statement,
} from './drivers/driver'

export type { Database, SqliteDriver } from './drivers/driver'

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

/** Tells the user how to fix an error that `loadSqlite` threw. It is empty for any other error. */
export const findCure = (error: unknown): string => (error instanceof SqliteUnavailableError ? error.cure : '')

/** Opens a path, `:memory:`, or the bytes of a database. */
export const openDatabase = (source: string | Buffer, options?: OpenOptions): Database =>
  loadSqlite().open(source, options)

/** Lets processes read while another writes. A power cut may lose the last commits, but does not corrupt the file. */
export function useWriteAheadLog(database: Database): void {
  database.pragma('synchronous = NORMAL')
  database.pragma('journal_mode = WAL')
}

export interface Tables {
  /** Prepares a statement, or returns the one that was prepared for the same text. */
  sql(text: string): Statement
  readMeta(key: string): unknown
}

/**
 * Runs `schema` unless it has been run before. It must create `metaTable`, a table of keys and values, with `format`
 * under the key "format". A file of a newer format makes this throw before anything is written.
 */
export function openTables(database: Database, metaTable: string, format: number, schema: string): Tables {
  const sql = cacheResults((text: string) => database.prepare(text))
  const readMeta = (key: string) => sql(`SELECT value FROM ${metaTable} WHERE key = ?`).pluck().get(key)
  const exists = sql('SELECT 1 FROM sqlite_master WHERE name = ?').get(metaTable)
  const stored = exists ? Number(readMeta('format')) : 0
  if (stored > format) throw new Error(`it was written by a newer version of Garner, in format ${stored}`)
  useWriteAheadLog(database)
  if (!exists) database.transaction(() => database.exec(schema)).immediate()
  return { sql, readMeta }
}

/**
 * Repeats `action` while another process holds the lock, until `deadline`, a `performance.now()` time. Work that a
 * caller has `awaited` keeps the process alive and tries more often. The pause is random, so that processes do not all
 * retry at the same moment.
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
