import { dirname, join } from 'node:path'
import { attempt } from '../../core/util/guard'
import { defineBuiltInDriver, type RuntimeConnection, type RuntimeStatement } from './built-in'
import type { SqliteDriver } from './driver'

interface BunStatement extends Omit<RuntimeStatement, 'reader'> {
  readonly columnNames: string[]
  finalize(): void
}

interface BunDatabase {
  readonly inTransaction: boolean
  prepare(sql: string): BunStatement
  close(): void
}

interface BunDatabaseClass {
  new (path: string, options?: { readonly: boolean; create: boolean; strict: boolean }): BunDatabase
  setCustomSQLite(library: string): void
}

const SHARED_LIBRARY = 'libsqlite3.so.0'

/** Some builds of Bun, such as conda-forge's, bring no SQLite, and look for the system's under a name that it lacks. */
function findLibrary(Database: BunDatabaseClass): void {
  const isWorking = () => attempt(() => new Database(':memory:').close() ?? true)
  for (const library of [join(dirname(process.execPath), '../lib', SHARED_LIBRARY), SHARED_LIBRARY]) {
    if (isWorking()) return
    attempt(() => Database.setCustomSQLite(library))
  }
}

/** Bun's own `exec` ignores a failure in any statement but the last, and would carry on after a `BEGIN` that was refused. */
function runEach(database: BunDatabase, script: string): void {
  for (let rest = script.trim(); rest !== ''; ) {
    const statement = database.prepare(rest)
    try {
      // SQLite prepares only the first statement, and gives back its text.
      rest = rest.slice(statement.toString().length || rest.length).trim()
      statement.all()
    } finally {
      statement.finalize()
    }
  }
}

function toConnection(database: BunDatabase): RuntimeConnection {
  // Bun keeps the file open and locked until each statement is finalized, so closing has to find those still alive.
  const statements = new Set<WeakRef<BunStatement>>()
  const collected = new FinalizationRegistry<WeakRef<BunStatement>>((reference) => statements.delete(reference))

  function track(sql: string): BunStatement {
    const statement = database.prepare(sql)
    const reference = new WeakRef(statement)
    statements.add(reference)
    collected.register(statement, reference)
    return statement
  }

  // Bun's own count includes the rows that triggers changed.
  const countChanges = track('SELECT changes() AS changes')

  function prepare(sql: string): RuntimeStatement {
    const statement = track(sql)
    return {
      reader: statement.columnNames.length > 0,
      run: (...parameters) => ({ ...statement.run(...parameters), ...countChanges.get() }),
      get: (...parameters) => statement.get(...parameters),
      all: (...parameters) => statement.all(...parameters),
      iterate: (...parameters) => statement.iterate(...parameters),
    }
  }

  return {
    prepare,
    isInTransaction: () => database.inTransaction,
    exec: (sql) => runEach(database, sql),
    close() {
      for (const reference of statements) reference.deref()?.finalize()
      database.close()
    },
  }
}

export function loadBunSqlite(): SqliteDriver {
  const { Database } = process.getBuiltinModule('bun:sqlite') as { Database: BunDatabaseClass }
  findLibrary(Database)
  return defineBuiltInDriver('bun:sqlite', (path, readonly) =>
    toConnection(new Database(path, { readonly, create: !readonly, strict: true })),
  )
}
