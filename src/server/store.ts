import { closeSync, mkdirSync, openSync } from 'node:fs'
import { dirname } from 'node:path'
import { BadRequestError, GarnerError } from '../protocol/errors'
import { migrate } from '../storage/service/migrations'
import { lockForMigration, postgresStore } from '../storage/service/postgres'
import { sqliteStore } from '../storage/service/sqlite'
import type { Db } from '../storage/service/tables'
import { loadSqlite } from '../storage/sqlite'
import { describeFailure } from './log'

interface Store {
  db: Db
  close(): Promise<void>
}

const LIKE_A_URL = /:\/\/|^postgres(ql)?:|\bpassword=/i

export const isPostgresUrl = (location: string) => /^postgres(ql)?:\/\//i.test(location)

/** A name for the database that is safe to show. A URL may hold a password, even a malformed one that hides where. */
export function describeLocation(location: string): string {
  if (!isPostgresUrl(location)) return location
  const url = URL.canParse(location) ? new URL(location) : undefined
  if (!url || `${url.pathname}${url.search}${url.hash}`.includes('@')) return 'PostgreSQL'
  return `postgres://${url.host}${url.pathname}`
}

/** A mistyped URL must not become a file's name, password and all. */
export function checkLocation(location: string): void {
  if (typeof location === 'string' && (isPostgresUrl(location) || (location !== '' && !LIKE_A_URL.test(location))))
    return
  throw new BadRequestError('db must be the path of a SQLite file, or a postgres:// URL')
}

function loadDriver() {
  try {
    return loadSqlite()
  } catch (cause) {
    const message =
      'SQLite needs the better-sqlite3 package: run `npm install better-sqlite3`, or use a postgres:// URL'
    throw new GarnerError(message, { code: 'DRIVER_MISSING', cause })
  }
}

function openSqlite(path: string): Store {
  const Database = loadDriver()
  if (path !== ':memory:') {
    // The file holds the signing key, so it is made for its owner alone.
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
    closeSync(openSync(path, 'a', 0o600))
  }
  const database = new Database(path)
  try {
    database.exec('pragma journal_mode = wal; pragma synchronous = normal')
  } catch (error) {
    database.close()
    throw error
  }
  return { db: sqliteStore(database), close: async () => void database.close() }
}

async function openPostgres(url: string, onError: (error: unknown) => void): Promise<Store> {
  const db = await postgresStore(url, onError)
  return { db, close: () => db.destroy() }
}

/** Opens a SQLite path or a PostgreSQL URL, and brings its schema up to date. */
export async function openStore(location: string, onError: (error: unknown) => void): Promise<Store> {
  const onPostgres = isPostgresUrl(location)
  checkLocation(location)
  let store: Store | undefined
  try {
    store = onPostgres ? await openPostgres(location, onError) : openSqlite(location)
    await migrate(store.db, onPostgres ? lockForMigration : undefined)
    return store
  } catch (error) {
    await store?.close()
    if (error instanceof GarnerError) throw error
    // No `cause`: a URL parser's error carries its input.
    throw new GarnerError(`Cannot open the database ${describeLocation(location)}: ${describeFailure(error)}`, {
      code: 'DATABASE_UNAVAILABLE',
    })
  }
}
