import { Socket } from 'node:net'
import { Kysely, PostgresDialect, type PostgresPoolClient, sql } from 'kysely'
import type { PoolClient } from 'pg'
import { GarnerError } from '../../core/protocol/errors'
import { waitAtMost } from '../../core/util/waiting'
import { describeError } from '../../core/util/warnings'
import { DatabaseUnavailableError, type Deadlines } from './deadlines'
import type { Db } from './tables'

/** Any number that other applications are unlikely to lock would do. This one is "garn" in ASCII. */
const MIGRATION_LOCK = 0x6761726e
/** How long to wait for connections to close. That takes one round trip, unless the database has frozen. */
const GOODBYE_MS = 250
/** The SQLSTATE of a statement that PostgreSQL gave up on. */
const QUERY_CANCELED = '57014'

/**
 * None of PostgreSQL's timeouts ends a session whose client froze halfway through sending a statement or reading its
 * rows. This ends such sessions, but only those of our own role that are writing to this database's accounts.
 */
const END_STALLED_WRITERS = `select pg_terminate_backend(pid) from pg_stat_activity
  where datname = current_database() and usename = current_user and state = 'active'
    and wait_event in ('ClientRead', 'ClientWrite') and query_start < now() - $1 * interval '1 millisecond'
    and pid in (select pid from pg_locks
      where relation = to_regclass('service_accounts') and mode = 'RowExclusiveLock' and granted)`

interface PoolOptions extends Deadlines {
  /** Replaces `databaseMs` for statements. */
  statementMs?: number
  /** Called when an idle connection breaks. The pool replaces it. */
  onError(error: unknown): void
}

async function loadPg() {
  try {
    return (await import('pg')).default
  } catch (cause) {
    throw new GarnerError('PostgreSQL needs the pg package: run `npm install pg`', { code: 'DRIVER_MISSING', cause })
  }
}

/**
 * Closes the connection when a statement times out. With pg's own `query_timeout`, the connection would return to the
 * pool still waiting for that answer, and block its next user.
 */
function limitStatements(client: PoolClient, statementMs: number, stalledMs: number, onSlow: () => void) {
  let late: Error | undefined
  const giveUp = () => (late ??= new DatabaseUnavailableError(`PostgreSQL gave no answer in ${statementMs} ms`))
  function cut() {
    giveUp()
    void client.end()
  }
  return {
    release: (discard?: boolean) => client.release(discard),
    async query(text: string, values: unknown[] = []) {
      const slow = setInterval(onSlow, stalledMs)
      const deadline = setTimeout(cut, statementMs)
      try {
        return await client.query(text, values)
      } catch (error) {
        throw late ?? (Object(error).code === QUERY_CANCELED ? giveUp() : error)
      } finally {
        clearInterval(slow)
        clearTimeout(deadline)
      }
    },
  }
}

/** Opens a pool in which every wait ends, whether it is PostgreSQL that has frozen or another replica. */
export async function connectPostgres(url: string, options: PoolOptions): Promise<Db> {
  const { databaseMs, stalledMs, statementMs = databaseMs, onError } = options
  const { Pool } = await loadPg()
  const sockets = new Set<Socket>()
  const pool = new Pool({
    connectionString: url,
    max: 10,
    connectionTimeoutMillis: databaseMs,
    keepAlive: true,
    allowExitOnIdle: true,
    stream() {
      const socket: Socket = new Socket().once('close', () => sockets.delete(socket))
      sockets.add(socket)
      return socket
    },
  })
  pool.on('error', onError)
  // A connection that breaks while in use fails its query, and also emits an error that would end the process.
  pool.on('connect', (client) => client.on('error', () => {}))

  // PostgreSQL has to give up too, or a statement whose connection was cut would go on waiting for its lock.
  const settings = `set statement_timeout = ${statementMs}; set idle_in_transaction_session_timeout = ${stalledMs}`
  const configured = new WeakSet<PoolClient>()
  let isEndingStalled = false

  async function connect() {
    const client = await pool.connect().catch((error) => {
      throw new DatabaseUnavailableError(describeError(error))
    })
    const limited = limitStatements(client, statementMs, stalledMs, endStalledWriters)
    if (configured.has(client)) return limited
    await limited.query(settings).catch((error) => {
      limited.release(true)
      throw error
    })
    configured.add(client)
    return limited
  }

  async function endStalledWriters() {
    if (isEndingStalled) return
    isEndingStalled = true
    // If this fails, the statement that waits runs into its own deadline, and reports that.
    await connect()
      .then((client) => client.query(END_STALLED_WRITERS, [stalledMs]).finally(client.release))
      .catch(() => {})
    isEndingStalled = false
  }

  async function end() {
    await waitAtMost(GOODBYE_MS, pool.end())
    for (const socket of sockets) socket.destroy()
  }

  // Kysely's type also asks for cursors, which nothing here uses.
  const limitedPool = { connect: connect as unknown as () => Promise<PostgresPoolClient>, end }
  return new Kysely({ dialect: new PostgresDialect({ pool: limitedPool }) })
}

/** Makes replicas that start together migrate one after the other. */
export const lockForMigration = (tx: Db) => sql`select pg_advisory_xact_lock(${MIGRATION_LOCK})`.execute(tx)
