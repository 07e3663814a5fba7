import { resolve } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import { tryParseJson } from '../../../core/util/json'
import { MIB } from '../../../core/util/numbers'
import { createQueue } from '../../../core/util/serialize'
import { BufferFile } from '../../../storage/buffer-file'
import { findCure, loadSqlite, openDatabase, whenUnlocked } from '../../../storage/sqlite'
import type { MemoStorage } from './memo-storage'
import { AnswerTable } from './sqlite-table'

/** The options of `sqliteMemoStorage`. */
export interface SqliteMemoStorageOptions {
  /** The most that the answers may take up together. The oldest make room. Default: 256 MiB. */
  maxBytes?: number
}

/** A `MemoStorage` in a SQLite file, as `sqliteMemoStorage` returns it. */
export interface SqliteMemoStorage extends Required<MemoStorage> {
  /** Finishes the writes that are waiting, and closes the file. Close Garner first. */
  close(): Promise<void>
}

const DEFAULT_MAX_BYTES = 256 * MIB
const LOCK_WAIT_MS = 5000

function openTable(path: string, maxBytes: number): AnswerTable {
  // Loaded first, so that no file is made where SQLite is not installed.
  loadSqlite()
  // With no timeout SQLite never sleeps on a lock, which would stop the event loop.
  const database = openDatabase(new BufferFile(path).path, { timeout: 0 })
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
  const enqueue = createQueue()

  function use<T>(step: (table: AnswerTable) => T, askedAt = performance.now()): Promise<T> {
    const attempt = () => {
      if (closed) throw new Error('it has been closed')
      table ??= openTable(file, maxBytes)
      return step(table)
    }
    return whenUnlocked(attempt, 'awaited', askedAt + LOCK_WAIT_MS).catch((cause) => {
      const explanation = [Object(cause).message, findCure(cause)].filter(Boolean).join('. ')
      throw new Error(`the memo file ${file} cannot be used: ${explanation}`, { cause })
    })
  }

  /** Runs writes later, and in order, because a `set` that waits for a lock must not land after a later `delete`. */
  function queueWrite(write: (askedAt: number) => Promise<void>): Promise<void> {
    const askedAt = performance.now()
    return enqueue(() => setImmediate().then(() => write(askedAt)))
  }

  return {
    get: async (key) => tryParseJson(await use((answers) => answers.read(key, Date.now()))) ?? undefined,
    async set(key, response, ttlSeconds) {
      const body = JSON.stringify(response)
      const expiresAt = Date.now() + Math.ceil(ttlSeconds * 1000)
      await queueWrite((askedAt) => use((answers) => answers.write(key, body, Date.now(), expiresAt), askedAt))
    },
    delete: (key) =>
      queueWrite(async (askedAt) => {
        await use((answers) => answers.remove(key), askedAt)
        await use((answers) => answers.erase(), askedAt)
      }),
    clear: () =>
      queueWrite(async () => {
        while (!(await use((answers) => answers.clearSome()))) await setImmediate()
        await use((answers) => answers.erase())
      }),
    close: () =>
      queueWrite(async () => {
        closed = true
        table?.close()
      }),
  }
}
