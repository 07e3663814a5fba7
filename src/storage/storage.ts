import { existsSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { attempt } from '../core/util/guard'
import { describeError } from '../core/util/warnings'
import { type EventBuffer, MemoryBuffer } from './buffer'
import { BufferFile } from './buffer-file'
import { ensurePrivateFolder, findDefaultBufferPath, findKeyBufferPath, findTemporaryBufferPath } from './paths'
import { type Database, findCure, isBusy, isCorrupt, isForeign, isUnwritable, loadSqlite, openDatabase } from './sqlite'
import { SqliteBuffer } from './sqlite-buffer'

/** SQLite blocks the event loop while it waits for a lock, so it waits briefly and the caller tries again later. */
const LOCK_WAIT_MS = 5
const IN_MEMORY = ':memory:'
/** Enough to go from the chosen file to its replacement, then to a temporary file, and then to memory. */
export const MAX_RECOVERIES = 3

export interface OpenStorage {
  buffer: EventBuffer
  /** Absent where no SQLite can be loaded. */
  database?: Database
  /** Where manifests are kept for the next start. Absent where `database` is. */
  manifests?: Pick<SqliteBuffer, 'saveManifest' | 'storedManifests'>
  file?: BufferFile
}

const describeOnOneLine = (error: unknown) => describeError(error).replace(/\s+/g, ' ')

/** Keeps a buffer open in the best place that works: the chosen file, a temporary one, or memory. */
export class Storage {
  private opened: OpenStorage | undefined
  private place: 'chosen' | 'temporary' | 'memory' = 'chosen'
  /** Unsent events from a file that had to be given up. */
  private rescued: string[] = []
  isClosed = false

  constructor(
    private path: string | undefined,
    private readonly maxSize: number,
    private readonly warn: (message: string) => void,
    /** Given in remote mode, which can do without SQLite. */
    private readonly apiKey?: string,
  ) {}

  get current(): OpenStorage | undefined {
    this.opened?.file?.restoreIndex()
    return this.opened
  }

  /** Whether there can be anything to read. Creates nothing. */
  exists(): boolean {
    if (this.opened || this.rescued.length > 0) return true
    return (
      attempt(() => existsSync(this.chosenPath()) || existsSync(findTemporaryBufferPath(this.chosenPath()))) ?? false
    )
  }

  /** Runs `action` on the buffer, and again on a replacement if that one is broken. Throws if the file is locked. */
  use<T>(action: (storage: OpenStorage) => T): T {
    for (let recoveries = 0; ; recoveries++) {
      const storage = this.open()
      try {
        if (this.rescued.length > 0) storage.buffer.restore(this.rescued)
        this.rescued = []
        return action(storage)
      } catch (error) {
        if (recoveries === MAX_RECOVERIES || !this.recover(error, storage)) throw error
      }
    }
  }

  /** Abandons `storage` if the error shows that its file is broken. Returns whether to try again. */
  recover(error: unknown, storage: OpenStorage): boolean {
    if (this.isClosed) return false
    if (storage !== this.opened) return true
    if (!storage.file || !(isCorrupt(error) || isUnwritable(error) || isForeign(error))) return false
    if (!isCorrupt(error) || !this.setAside(storage.file)) this.fallBack(error)
    this.abandon(storage)
    return true
  }

  close(): void {
    this.isClosed = true
    const database = this.current?.database
    this.opened = undefined
    database?.close()
  }

  private open(): OpenStorage {
    if (this.isClosed) throw new Error('Garner is closed')
    const { current } = this
    if (current?.file?.isInPlace() === false) this.abandon(current)
    this.opened ??= this.openBest()
    return this.opened
  }

  private openBest(): OpenStorage {
    const isRemote = this.apiKey !== undefined
    if (isRemote && this.path === IN_MEMORY) return { buffer: new MemoryBuffer(this.maxSize) }
    try {
      loadSqlite()
    } catch (error) {
      const outcome = isRemote
        ? "Unsent events wait in memory, and end with the process. To accept that, set bufferPath to ':memory:'."
        : 'Calls go on, but nothing is stored or learned.'
      this.warn(`${describeError(error)}. ${outcome} ${findCure(error)}`)
      return { buffer: new MemoryBuffer(this.maxSize) }
    }
    while (this.place !== 'memory') {
      try {
        if (this.chosenPath() === IN_MEMORY) break
        return this.openFile(this.place === 'chosen' ? this.chosenPath() : this.prepareTemporaryPath())
      } catch (error) {
        if (isBusy(error)) throw error
        this.fallBack(error)
      }
    }
    const database = openDatabase(IN_MEMORY)
    const buffer = new SqliteBuffer(database, this.maxSize)
    return { buffer, manifests: buffer, database }
  }

  private openFile(path: string, mayReplace = true): OpenStorage {
    const file = new BufferFile(path)
    const database = openDatabase(file.path, { timeout: LOCK_WAIT_MS })
    try {
      const buffer = new SqliteBuffer(database, this.maxSize)
      file.rememberSideFiles()
      return { buffer, manifests: buffer, database, file }
    } catch (error) {
      const replace = mayReplace && isCorrupt(error)
      // Renaming comes first where the system allows it, because closing discards the log.
      const moved = replace && process.platform !== 'win32' && this.setAside(file)
      database.close()
      if (moved || (replace && this.setAside(file))) return this.openFile(path, false)
      throw error
    }
  }

  private setAside(file: BufferFile): boolean {
    try {
      file.setAside()
    } catch {
      return false
    }
    this.warn(`${file.path} is corrupt. It is kept as ${file.path}.corrupt-*, and a new file takes its place.`)
    return true
  }

  private abandon({ buffer, database, file }: OpenStorage): void {
    this.opened = undefined
    // The file is known to be broken, so any of these may fail, and the others are still worth trying.
    const unsent = attempt(() => buffer.unsent()) ?? []
    this.rescued = [...unsent, ...this.rescued]
    attempt(() => file?.removeOrphans())
    attempt(() => database?.close())
  }

  private fallBack(error: unknown): void {
    this.place = this.place === 'chosen' ? 'temporary' : 'memory'
    this.warn(
      `Cannot use ${this.path ?? 'the home folder'} (${describeOnOneLine(error)}). Using a temporary folder, or failing that memory. Set bufferPath to keep what is learned.`,
    )
  }

  private chosenPath(): string {
    this.path ??= this.apiKey === undefined ? findDefaultBufferPath() : findKeyBufferPath(this.apiKey)
    if (this.path !== IN_MEMORY) this.path = resolve(this.path)
    return this.path
  }

  private prepareTemporaryPath(): string {
    const path = findTemporaryBufferPath(this.chosenPath())
    ensurePrivateFolder(dirname(path))
    return path
  }
}
