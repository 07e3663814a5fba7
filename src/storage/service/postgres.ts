import { CompiledQuery, Kysely, PostgresDialect, sql } from 'kysely'
import { GarnerError } from '../../protocol/errors'
import type { Db } from './tables'

/** Any number that other applications are unlikely to lock would do. This one is "garn" in ASCII. */
const MIGRATION_LOCK = 0x6761726e

/** A replica that freezes inside a transaction would otherwise hold its account's row for ever. */
const SETTINGS = "set idle_in_transaction_session_timeout = '30s'"

async function loadPg() {
  try {
    return (await import('pg')).default
  } catch (cause) {
    throw new GarnerError('PostgreSQL needs the pg package: run `npm install pg`', { code: 'DRIVER_MISSING', cause })
  }
}

/** `onError` hears of idle connections that broke. The pool replaces them. */
export async function connectPostgres(url: string, onError: (error: unknown) => void): Promise<Db> {
  const { Pool } = await loadPg()
  const pool = new Pool({
    connectionString: url,
    max: 10,
    connectionTimeoutMillis: 10_000,
    query_timeout: 60_000,
    keepAlive: true,
    allowExitOnIdle: true,
  })
  pool.on('error', onError)
  // A connection that breaks while in use fails its query, and also emits an error that would end the process.
  pool.on('connect', (client) => client.on('error', () => {}))
  return new Kysely({
    dialect: new PostgresDialect({
      pool,
      onCreateConnection: async (connection) => void (await connection.executeQuery(CompiledQuery.raw(SETTINGS))),
    }),
  })
}

/** Makes replicas that start together migrate one after the other. */
export const lockForMigration = (tx: Db) => sql`select pg_advisory_xact_lock(${MIGRATION_LOCK})`.execute(tx)
