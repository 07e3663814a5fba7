import { defineBuiltInDriver, type RuntimeConnection, type RuntimeStatement } from './built-in'
import type { SqliteDriver } from './driver'

interface StatementSync extends Omit<RuntimeStatement, 'reader'> {
  /** From Node 22.16 on. */
  columns?(): unknown[]
  setReadBigInts(enabled: boolean): void
}

interface DatabaseSync {
  /** From Node 22.16 on. */
  readonly isTransaction?: boolean
  prepare(sql: string): StatementSync
  exec(sql: string): void
  close(): void
}

interface NodeSqlite {
  DatabaseSync: new (path: string, options: { readOnly: boolean }) => DatabaseSync
}

const GIVES_ROWS = /^\s*(select|with|pragma)\b|\breturning\b/i
const ONLY_READS = /^\s*select\b/i

/** Node 22 announces that the module is experimental. The application did not ask for it, so that one warning is held back. */
function importQuietly(): NodeSqlite | undefined {
  const { emitWarning } = process
  process.emitWarning = (warning, ...rest) => {
    if (!String(warning).startsWith('SQLite is an experimental'))
      Reflect.apply(emitWarning, process, [warning, ...rest])
  }
  try {
    // Bundlers leave this call alone, where they would try to resolve an import.
    return process.getBuiltinModule?.('node:sqlite') as NodeSqlite | undefined
  } finally {
    process.emitWarning = emitWarning
  }
}

const roundIntegers = (row: object) =>
  Object.fromEntries(
    Object.entries(row).map(([name, value]) => [name, typeof value === 'bigint' ? Number(value) : value]),
  )

function prepare(database: DatabaseSync, sql: string): RuntimeStatement {
  const statement = database.prepare(sql)

  /** Node refuses to read an integer over 2^53, which a sum can reach. The other drivers round it. */
  function all(...parameters: unknown[]): object[] {
    try {
      return statement.all(...parameters)
    } catch (error) {
      if (Object(error).code !== 'ERR_OUT_OF_RANGE' || !ONLY_READS.test(sql)) throw error
      const exact = database.prepare(sql)
      exact.setReadBigInts(true)
      return exact.all(...parameters).map(roundIntegers)
    }
  }

  return {
    reader: statement.columns ? statement.columns().length > 0 : GIVES_ROWS.test(sql),
    all,
    get: (...parameters) => statement.get(...parameters),
    run: (...parameters) => statement.run(...parameters),
    iterate: (...parameters) => statement.iterate(...parameters),
  }
}

/** An empty transaction takes no lock, and fails only inside another. */
function probeForTransaction(database: DatabaseSync): boolean {
  try {
    database.exec('BEGIN; COMMIT')
    return false
  } catch {
    return true
  }
}

const toConnection = (database: DatabaseSync): RuntimeConnection => ({
  isInTransaction: () => database.isTransaction ?? probeForTransaction(database),
  prepare: (sql) => prepare(database, sql),
  exec: (sql) => database.exec(sql),
  close: () => database.close(),
})

/** `node:sqlite`, which Node has from 22.13 on, and Deno from 2.2 on. */
export function findNodeSqlite(): SqliteDriver | undefined {
  const sqlite = importQuietly()
  if (!sqlite) return undefined
  return defineBuiltInDriver('node:sqlite', (path, readOnly) =>
    toConnection(new sqlite.DatabaseSync(path, { readOnly })),
  )
}
