/** A prepared statement. Parameters are given one by one, in one array, or by name in one object. */
export interface Statement<Row = unknown> {
  /** Whether it gives rows. */
  readonly reader: boolean
  run(...parameters: unknown[]): { changes: number; lastInsertRowid: number | bigint }
  get(...parameters: unknown[]): Row | undefined
  all(...parameters: unknown[]): Row[]
  iterate(...parameters: unknown[]): IterableIterator<Row>
  /** From now on, gives each row's first column in place of the row. */
  pluck(): this
}

/**
 * The part of better-sqlite3's interface that Garner uses, to which every runtime's SQLite is adapted. An error's `code`
 * begins with the name of SQLite's result code, such as `SQLITE_BUSY`.
 */
export interface Database {
  readonly open: boolean
  readonly inTransaction: boolean
  prepare<_Parameters = unknown[], Row = unknown>(sql: string): Statement<Row>
  exec(sql: string): this
  /** Gives the pragma's rows, or with `simple` its first value. */
  pragma(text: string, options?: { simple: boolean }): unknown
  transaction<T>(change: () => T): { immediate(): T }
  serialize(): Buffer
  close(): void
}

export interface OpenOptions {
  /**
   * How many milliseconds SQLite itself waits for a lock. That wait blocks the event loop, so an application's process
   * keeps it short and retries with `whenUnlocked`.
   */
  timeout?: number
  readonly?: boolean
  fileMustExist?: boolean
}

export interface SqliteDriver {
  name: string
  /** Opens a path, `:memory:`, or the bytes of a database. */
  open(source: string | Buffer, options?: OpenOptions): Database
}

/** No SQLite works in this process. The message says why, and `cure` is a sentence that says what to do. */
export class SqliteUnavailableError extends Error {
  constructor(
    driverName: string,
    reason: string,
    readonly cure: string,
  ) {
    super(`${driverName} could not be loaded (${reason})`)
  }
}
