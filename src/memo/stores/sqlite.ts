import { resolve } from 'node:path'
import { setImmediate, setTimeout } from 'node:timers/promises'
import { BufferFile } from '../../storage/buffer-file'
import { isBusy, loadSqlite } from '../../storage/sqlite'
import type { MemoStorage } from './memo-storage'
import { AnswerTable } from './sqlite-table'
import { parseStored } from './stored-json'

export interface SqliteMemoStorageOptions {
  /** The most that the answers may take up together. The oldest make room. Default: 256 MiB. */
  maxBytes?: number
}

export interface SqliteMemoStorage extends Required<MemoStorage> {
  /** Finishes the writes that are waiting, and closes the file. Close Garner first. */
  close(): Promise<void>
}

const DEFAULT_MAX_BYTES = 256 * 2 ** 20
const LOCK_WAIT_MS = 5000

function openTable(path: string, maxBytes: number): AnswerTable {
  const Database = loadSqlite()
  // With no timeout SQLite never sleeps on a lock, which would stop the event loop.
  const database = new Database(new BufferFile(path).path, { timeout: 0 })
  try {
    return new AnswerTable(database, maxBytes)
  } catch (error) {
    database.close()
    throw error
  }
}

/**
 * Keeps memoized answers in a file, so that a job that is run again finds them. Several processes may share it. The
 * file is made on first use, for its owner only.
 *
 * @example
 * const g = new Garner({ memoStorage: sqliteMemoStorage('.cache/answers.db') })
 */
export function sqliteMemoStorage(path: string, options: SqliteMemoStorageOptions = {}): SqliteMemoStorage {
  if (typeof path !== 'string' || path === '' || path === ':memory:')
    throw new TypeError('sqliteMemoStorage: path must name a file')
  if (typeof options !== 'object' || options === null)
    throw new TypeError('sqliteMemoStorage: options must be an object, such as { maxBytes }')
  const { maxBytes = DEFAULT_MAX_BYTES } = options
  if (!Number.isSafeInteger(maxBytes) || maxBytes < 1)
    throw new TypeError('sqliteMemoStorage: maxBytes must be a whole number above 0')

  const file = resolve(path)
  let table: AnswerTable | undefined
  let closed = false
  let lastWrite: Promise<unknown> = Promise.resolve()

  async function use<T>(step: (table: AnswerTable) => T, askedAt = performance.now()): Promise<T> {
    for (;;) {
      try {
        if (closed) throw new Error('it has been closed')
        table ??= openTable(file, maxBytes)
        return step(table)
      } catch (cause) {
        if (!isBusy(cause) || performance.now() - askedAt > LOCK_WAIT_MS)
          throw new Error(`the memo file ${file} cannot be used: ${Object(cause).message}`, { cause })
      }
      await setTimeout(1 + Math.random() * 8)
    }
  }

  /** Off the caller's turn, and in order: a `set` that waits for a lock must not land after a later `delete`. */
  function inTurn(write: (askedAt: number) => Promise<void>): Promise<void> {
    const askedAt = performance.now()
    const done = lastWrite.then(() => setImmediate()).then(() => write(askedAt))
    lastWrite = done.catch(() => undefined)
    return done
  }

  return {
    get: async (key) => parseStored(await use((answers) => answers.read(key, Date.now()))),
    async set(key, response, ttlSeconds) {
      const body = JSON.stringify(response)
      const expiresAt = Date.now() + Math.ceil(ttlSeconds * 1000)
      await inTurn((askedAt) => use((answers) => answers.write(key, body, Date.now(), expiresAt), askedAt))
    },
    delete: (key) =>
      inTurn(async (askedAt) => {
        await use((answers) => answers.remove(key), askedAt)
        await use((answers) => answers.erase(), askedAt)
      }),
    clear: () =>
      inTurn(async () => {
        while (!(await use((answers) => answers.clearSome()))) await setImmediate()
        await use((answers) => answers.erase())
      }),
    close: () =>
      inTurn(async () => {
        closed = true
        table?.close()
      }),
  }
}
