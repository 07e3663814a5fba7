import { accessSync, constants } from 'node:fs'
import { BadRequestError, GarnerError } from '../../core/protocol/errors'
import { MINUTE_MS } from '../../core/util/time'
import { describeError } from '../../core/util/warnings'
import { ensureDatabaseFile } from '../../storage/database-file'
import { type Database, findCure, loadSqlite, openDatabase, useWriteAheadLog } from '../../storage/sqlite'
import { DEFAULT_DEADLINES, type Deadlines } from './deadlines'
import { migrate } from './migrations'
import { connectPostgres, lockForMigration } from './postgres'
import { wrapSqlite } from './sqlite'
import type { Db } from './tables'

interface Store {
  db: Db
  close(): Promise<void>
  /** The handle under `db`, on SQLite. */
  database?: Database
}

/** A migration may rewrite a whole table, or wait for another replica that does. */
const MIGRATION_STATEMENT_MS = 5 * MINUTE_MS

const LIKE_A_URL = /:\/\/|^postgres(ql)?:|\bpassword=/i

export const isPostgresUrl = (location: string) => /^postgres(ql)?:\/\//i.test(location)

/** A name for the database that is safe to show. A URL may hold a password, even a malformed one that hides where. */
export function describeLocation(location: string): string {
  if (!isPostgresUrl(location)) return location
  const url = URL.canParse(location) ? new URL(location) : undefined
  if (!url || `${url.pathname}${url.search}${url.hash}`.includes('@')) return 'PostgreSQL'
  return `postgres://${url.host}${url.pathname}`
}

/** Refuses a mistyped URL, which would otherwise become a file name that contains its password. */
export function checkLocation(location: string): void {
  const isUsable = typeof location === 'string' && (isPostgresUrl(location) || (location && !LIKE_A_URL.test(location)))
  if (!isUsable) throw new BadRequestError('db must be the path of a SQLite file, or a postgres:// URL')
}

function openSqlite(path: string): Store {
  try {
    loadSqlite()
  } catch (cause) {
    const message = `${describeError(cause)}. ${findCure(cause)} A postgres:// URL needs no SQLite`
    throw new GarnerError(message, { code: 'DRIVER_MISSING', cause })
  }
  // The file holds the signing key, so it is made for its owner alone. SQLite would silently open one that it can't write.
  if (path !== ':memory:') accessSync(ensureDatabaseFile(path), constants.R_OK | constants.W_OK)
  const database = openDatabase(path)
  return { db: wrapSqlite(database), close: async () => void database.close(), database }
}

async function openPostgres(url: string, onError: (error: unknown) => void, deadlines: Deadlines): Promise<Store> {
  const migrating = await connectPostgres(url, { ...deadlines, onError, statementMs: MIGRATION_STATEMENT_MS })
  await migrate(migrating, lockForMigration).finally(() => migrating.destroy())
  const db = await connectPostgres(url, { ...deadlines, onError })
  return { db, close: () => db.destroy() }
}

/** Opens a SQLite path or a PostgreSQL URL, and brings its schema up to date. */
export async function openStore(
  location: string,
  onError: (error: unknown) => void,
  deadlines = DEFAULT_DEADLINES,
): Promise<Store> {
  checkLocation(location)
  let store: Store | undefined
  try {
    if (isPostgresUrl(location)) return await openPostgres(location, onError, deadlines)
    store = openSqlite(location)
    if (store.database) useWriteAheadLog(store.database)
    await migrate(store.db)
    return store
  } catch (error) {
    await store?.close()
    if (error instanceof GarnerError) throw error
    // A URL parser's error quotes its input, password and all, so it is not passed on as `cause`.
    const message = `Cannot open the database ${describeLocation(location)}: ${describeError(error)}`
    throw new GarnerError(message, { code: 'DATABASE_UNAVAILABLE' })
  }
}
