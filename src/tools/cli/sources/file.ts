import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { GarnerError, NotFoundError } from '../../../core/protocol/errors'
import { attempt } from '../../../core/util/guard'
import { tryParseJson } from '../../../core/util/json'
import { describeError } from '../../../core/util/warnings'
import { type EmbeddedService, openEmbeddedService } from '../../../service/embedded'
import { hasWriteAheadLog } from '../../../storage/database-file'
import * as paths from '../../../storage/paths'
import { type Database, findCure, isCorrupt, loadSqlite, type SqliteDriver } from '../../../storage/sqlite'
import { SqliteBuffer } from '../../../storage/sqlite-buffer'
import { UsageError } from '../output'
import { type FileAccess, type Source, type SourceOptions, usesServer } from './source'

/** Buffered events are counted in batches, so that only one batch is parsed at a time. */
const BATCH_EVENTS = 500
const SQLITE_HEADER = 'SQLite format 3\0'
/** A database in memory can't have a write-ahead log, so these bytes of the header are reset to say that it has none. */
const LOG_MODE_BYTES = [18, 20] as const

/** Gives the file that `--db` or the config file names, or else the SDK's own for this folder or this server's key. */
export function findBufferPath(options: SourceOptions): string {
  const { db, key = process.env.GARNER_API_KEY ?? '' } = options
  if (db?.includes('://')) throw new UsageError('--db takes the path of a local file. For a server, give --url')
  if (db !== undefined) return resolve(db)
  const isByKey = usesServer(options) && !process.env.GARNER_BUFFER_PATH
  const preferred =
    options.bufferPath ?? (isByKey ? paths.findKeyBufferPath(key.trim()) : paths.findDefaultBufferPath())
  const fallback = paths.findTemporaryBufferPath(preferred)
  return !existsSync(preferred) && existsSync(fallback) ? fallback : preferred
}

/** Enough files to include the one in use, on a machine that has run many applications. */
const MAX_LISTED = 10

/** A running application writes to the log, and only now and then to the file. */
export const findLastWriteMs = (path: string) =>
  Math.max(...[path, `${path}-wal`].map((file) => attempt(() => statSync(file).mtimeMs) ?? 0))

const listFiles = (folder: string) =>
  (attempt(() => readdirSync(folder)) ?? [])
    .map((name) => join(folder, name))
    .filter((path) => path.endsWith('.db') && attempt(() => statSync(path).isFile()))
    .map((path) => ({ path, writtenMs: findLastWriteMs(path) }))

/** A sentence for the end of an error, naming the files in Garner's own folders. It is empty if there are none. */
function describeOtherFiles(): string {
  const files = [paths.findHomeFolder(), paths.findTemporaryFolder()]
    .flatMap(listFiles)
    .sort((a, b) => b.writtenMs - a.writtenMs)
  if (files.length === 0) return ''
  const listed = files
    .slice(0, MAX_LISTED)
    .map(({ path, writtenMs }) => `${path} (written ${new Date(writtenMs).toISOString().slice(0, 16)}Z)`)
  if (files.length > MAX_LISTED) listed.push(`and ${files.length - MAX_LISTED} more`)
  return `. These are here, newest first: ${listed.join(', ')}`
}

function loadDriver(): SqliteDriver {
  try {
    return loadSqlite()
  } catch (cause) {
    const message = `The local file needs SQLite, and ${describeError(cause)}. ${findCure(cause)}`
    throw new GarnerError(message, { code: 'DRIVER_MISSING', cause })
  }
}

/** Opening a file with SQLite leaves side files behind, so it is done only where a write-ahead log must be merged in. */
function readBytes(path: string, driver: SqliteDriver): Buffer {
  if (!hasWriteAheadLog(path)) return readFileSync(path)
  const database = driver.open(path, { readonly: true })
  try {
    return database.serialize()
  } finally {
    database.close()
  }
}

const notGarners = (path: string, what: string) => new GarnerError(`${path} ${what}`, { code: 'NOT_A_GARNER_FILE' })

function unreadable(path: string, error: unknown): GarnerError {
  if (error instanceof GarnerError) return error
  const message = `${isCorrupt(error) ? `${path} is damaged` : `Cannot read ${path}`}: ${describeError(error)}`
  return new GarnerError(message, { code: 'DATABASE_UNAVAILABLE', cause: error })
}

/** A private copy of one of Garner's local files. The caller closes it. */
export function openCopy(path: string): Database {
  if (!existsSync(path)) {
    const remedy = "Run this in your application's folder once it has made a call, or give --db or --url"
    throw new NotFoundError(`There is no Garner file at ${path}. ${remedy}${describeOtherFiles()}`)
  }
  if (!statSync(path).isFile()) throw notGarners(path, 'is not a file')
  const driver = loadDriver()
  let copy: Database | undefined
  try {
    const bytes = readBytes(path, driver)
    if (bytes.toString('latin1', 0, SQLITE_HEADER.length) !== SQLITE_HEADER) {
      throw notGarners(path, bytes.length === 0 ? 'is empty' : 'is not a Garner file')
    }
    copy = driver.open(bytes.fill(1, ...LOG_MODE_BYTES))
    const tables = copy.prepare('SELECT name FROM sqlite_master').pluck().all()
    if (tables.includes('buffer_meta')) return copy
    const isServers = tables.includes('service_schema')
    throw notGarners(path, isServers ? "is a server's database. Give the server's --url" : 'is not a Garner file')
  } catch (error) {
    copy?.close()
    throw unreadable(path, error)
  }
}

const openBuffer = (database: Database) => new SqliteBuffer(database, Number.MAX_SAFE_INTEGER)

/** Runs `read` on a private copy of the file. */
export function withCopy<T>(path: string, read: (copy: Database) => T): T {
  const copy = openCopy(path)
  try {
    return read(copy)
  } catch (error) {
    throw unreadable(path, error)
  } finally {
    copy.close()
  }
}

export const readBufferState = (path: string) =>
  withCopy(path, (copy) => {
    const buffer = openBuffer(copy)
    return { waiting: buffer.size(), ...buffer.countLosses() }
  })

/** The events stay in the buffer, since they may be waiting for a server. Their ids keep them from counting twice. */
async function countBuffered(buffer: SqliteBuffer, service: EmbeddedService): Promise<void> {
  buffer.queueTally()
  const waiting = buffer.oldest(buffer.size())
  for (let from = 0; from < waiting.length; from += BATCH_EVENTS) {
    await service.ingest(waiting.slice(from, from + BATCH_EVENTS).map(({ body }) => tryParseJson(body) ?? null))
  }
}

export async function createSource(database: Database, path: string): Promise<Source> {
  const buffer = openBuffer(database)
  // A failed optimizer run shows in its model's status, so its error needs no handler.
  const service = await openEmbeddedService({ database, now: Date.now, onError: () => {} })
  const { optimization } = service
  const models = database.prepare<[], { provider: string; model: string }>('SELECT provider, model FROM service_models')
  return {
    ...service,
    kind: 'file',
    name: path,
    async catchUp(onModel) {
      await countBuffered(buffer, service)
      for (const { provider, model } of models.all()) {
        if ((await optimization.getStatus(provider, model)).pending_events === 0) continue
        onModel?.(model)
        await optimization.trigger(provider, model)
      }
    },
    async publicKey() {
      throw new UsageError('Only a server signs manifests, so only a server has a public key. Give --url')
    },
    close: () => service.close().finally(() => database.close()),
  }
}

export async function openFile(path: string, access: FileAccess): Promise<Source> {
  let database = openCopy(path)
  try {
    if (access === 'live') {
      database.close()
      database = loadDriver().open(path, { fileMustExist: true })
    }
    return await createSource(database, path)
  } catch (error) {
    database.close()
    throw unreadable(path, error)
  }
}
