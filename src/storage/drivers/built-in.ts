import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { attempt } from '../../core/util/guard'
import type { Database, OpenOptions, SqliteDriver, Statement } from './driver'

/** What the statements of `node:sqlite` and `bun:sqlite` have in common. */
export type RuntimeStatement = Omit<Statement<object>, 'pluck'>

export interface RuntimeConnection {
  isInTransaction(): boolean
  prepare(sql: string): RuntimeStatement
  exec(sql: string): void
  close(): void
}

export type Connect = (path: string, isReadOnly: boolean) => RuntimeConnection

/** The default of better-sqlite3. The runtimes' own default is not to wait at all. */
const DEFAULT_TIMEOUT_MS = 5000

/** The result codes that Garner acts on, each with its number and SQLite's message for it. */
const RESULT_CODES: [name: string, number: number, message: RegExp][] = [
  ['PERM', 3, /^access permission denied/],
  ['BUSY', 5, /^database is locked/],
  ['LOCKED', 6, /^database (table|schema) is locked/],
  ['READONLY', 8, /^attempt to write a readonly database/],
  ['IOERR', 10, /^disk I\/O error/],
  ['CORRUPT', 11, /^database disk image is malformed|^malformed database schema/],
  ['FULL', 13, /^database or disk is full/],
  ['CANTOPEN', 14, /^unable to open database/],
  ['PROTOCOL', 15, /^locking protocol/],
  ['CONSTRAINT', 19, /constraint failed/],
  ['NOTADB', 26, /^file is not a database/],
]

/** An extended result code has its primary code in the low byte. */
const PRIMARY_CODE = 0xff

/** Gives SQLite's errors the `code` that better-sqlite3 would. Node and Bun give a number, and Deno only a message. */
export function nameResultCode(error: unknown): unknown {
  const { code, errcode, errno, name, message } = Object(error)
  if (code !== 'ERR_SQLITE_ERROR' && name !== 'SQLiteError') return error
  const given: number | undefined = errcode ?? errno
  const found = RESULT_CODES.find(([, number, words]) =>
    given ? (given & PRIMARY_CODE) === number : words.test(message),
  )
  return Object.assign(new Error(message, { cause: error }), { code: `SQLITE_${found?.[0] ?? 'ERROR'}` })
}

function withResultCode<T>(action: () => T): T {
  try {
    return action()
  } catch (error) {
    throw nameResultCode(error)
  }
}

/** The built-in drivers do not accept an array of parameters, or `undefined` as a value. */
function toArguments(parameters: unknown[]): unknown[] {
  const [first] = parameters
  if (typeof first === 'object' && first !== null && Object.getPrototypeOf(first) === Object.prototype)
    return [Object.fromEntries(Object.entries(first).map(([name, value]) => [name, value ?? null]))]
  return (Array.isArray(first) ? first : parameters).map((value) => value ?? null)
}

class BuiltInStatement<Row> implements Statement<Row> {
  /** Node's rows have no prototype, and some rows reach the user. */
  private toRow = (row: object) => ({ ...row }) as Row

  constructor(private readonly statement: RuntimeStatement) {}

  get reader(): boolean {
    return this.statement.reader
  }

  run(...parameters: unknown[]) {
    return withResultCode(() => this.statement.run(...toArguments(parameters)))
  }

  get(...parameters: unknown[]): Row | undefined {
    const row = withResultCode(() => this.statement.get(...toArguments(parameters)))
    return row ? this.toRow(row) : undefined
  }

  all(...parameters: unknown[]): Row[] {
    return withResultCode(() => this.statement.all(...toArguments(parameters))).map(this.toRow)
  }

  *iterate(...parameters: unknown[]): IterableIterator<Row> {
    try {
      for (const row of this.statement.iterate(...toArguments(parameters))) yield this.toRow(row)
    } catch (error) {
      throw nameResultCode(error)
    }
  }

  pluck(): this {
    this.toRow = (row) => Object.values(row)[0]
    return this
  }
}

/** A path in a new folder that only this user can read. */
function makeScratchFile() {
  const folder = mkdtempSync(join(tmpdir(), 'garner-copy-'))
  return { path: join(folder, 'copy.db'), remove: () => attempt(() => rmSync(folder, { recursive: true })) }
}

class BuiltInDatabase implements Database {
  open = true

  constructor(
    private readonly connection: RuntimeConnection,
    private readonly onClose?: () => void,
  ) {}

  get inTransaction(): boolean {
    return this.open && this.connection.isInTransaction()
  }

  prepare<_Parameters, Row>(sql: string): Statement<Row> {
    return new BuiltInStatement(withResultCode(() => this.connection.prepare(sql)))
  }

  exec(sql: string): this {
    withResultCode(() => this.connection.exec(sql))
    return this
  }

  pragma(text: string, options?: { simple: boolean }): unknown {
    const statement = this.prepare(`PRAGMA ${text}`)
    return options?.simple ? statement.pluck().all()[0] : statement.all()
  }

  transaction<T>(change: () => T) {
    const immediate = () => {
      const isNested = this.inTransaction
      this.exec(isNested ? 'SAVEPOINT nested' : 'BEGIN IMMEDIATE')
      try {
        const result = change()
        this.exec(isNested ? 'RELEASE nested' : 'COMMIT')
        return result
      } catch (error) {
        // SQLite has already rolled back after some errors, such as a full disk.
        if (this.inTransaction) this.exec(isNested ? 'ROLLBACK TO nested; RELEASE nested' : 'ROLLBACK')
        throw error
      }
    }
    return { immediate }
  }

  /** Node 22 and Deno cannot turn a database into bytes or back, so this and `openBytes` use a temporary file. */
  serialize(): Buffer {
    const scratch = makeScratchFile()
    try {
      this.prepare('VACUUM INTO ?').run(scratch.path)
      return readFileSync(scratch.path)
    } finally {
      scratch.remove()
    }
  }

  close(): void {
    if (!this.open) return
    this.open = false
    this.connection.close()
    this.onClose?.()
  }
}

function openBytes(connect: Connect, bytes: Buffer): Database {
  const scratch = makeScratchFile()
  let database: Database | undefined
  try {
    writeFileSync(scratch.path, bytes)
    const connection = withResultCode(() => connect(scratch.path, false))
    database = new BuiltInDatabase(connection, scratch.remove)
    // An exclusive connection needs no side files, so the copy keeps working after its file is deleted.
    return database.exec(
      'PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = OFF; PRAGMA journal_mode = WAL; SELECT 1 FROM sqlite_master',
    )
  } catch (error) {
    database?.close()
    throw error
  } finally {
    // Removed at once, so that nothing is left however the process ends. Windows allows that only after closing.
    scratch.remove()
  }
}

function openPath(connect: Connect, path: string, options: OpenOptions): Database {
  if (options.fileMustExist && !existsSync(path))
    throw Object.assign(new Error('unable to open database file'), { code: 'SQLITE_CANTOPEN' })
  const database = new BuiltInDatabase(withResultCode(() => connect(path, options.readonly ?? false)))
  return database.exec(`PRAGMA busy_timeout = ${options.timeout ?? DEFAULT_TIMEOUT_MS}`)
}

/** Adapts a runtime's built-in SQLite to the `Database` interface. */
export const defineBuiltInDriver = (name: string, connect: Connect): SqliteDriver => ({
  name,
  open: (source, options = {}) =>
    typeof source === 'string' ? openPath(connect, source, options) : openBytes(connect, source),
})
