import { randomBytes } from 'node:crypto'
import { closeSync, existsSync, mkdirSync, openSync, renameSync, rmSync, statSync } from 'node:fs'
import { dirname } from 'node:path'

const SIDE_FILES = ['-wal', '-shm']

function inodeOf(path: string): bigint | undefined {
  try {
    return statSync(path, { bigint: true }).ino
  } catch {
    return undefined
  }
}

/** Node's recursive mkdir spins for ever where a file system answers ENOENT for a parent that exists, as /proc does. */
function makeFolder(folder: string): void {
  if (existsSync(folder) || dirname(folder) === folder) return
  makeFolder(dirname(folder))
  unlessExists(() => mkdirSync(folder, { mode: 0o700 }))
}

function unlessExists(create: () => void): void {
  try {
    create()
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error
  }
}

/** A database's files on disk. It knows them by inode, since other processes may replace them at any time. */
export class BufferFile {
  private readonly inodes = new Map<string, bigint | undefined>()

  /** Creates the file for its owner only. SQLite gives the side files the same mode. */
  constructor(readonly path: string) {
    makeFolder(dirname(path))
    // Never open a file that exists: closing it would release the locks that SQLite holds on it in this process.
    unlessExists(() => closeSync(openSync(path, 'wx', 0o600)))
    this.remember([''])
  }

  /** To be called once SQLite has opened them. */
  rememberSideFiles(): void {
    this.remember(SIDE_FILES)
  }

  isInPlace(): boolean {
    return this.isSame('') && this.isSame('-wal')
  }

  /** A new database must not meet the log of a deleted one. */
  removeOrphans(): void {
    if (this.isSame('')) return
    for (const suffix of SIDE_FILES) if (this.isSame(suffix)) rmSync(this.path + suffix, { force: true })
  }

  /** Renames a corrupt file, unless another process already has. */
  setAside(): void {
    const target = `${this.path}.corrupt-${randomBytes(4).toString('hex')}`
    for (const suffix of [...SIDE_FILES, '']) {
      try {
        if (this.isSame('')) renameSync(this.path + suffix, target + suffix)
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error
      }
    }
  }

  private remember(suffixes: string[]): void {
    for (const suffix of suffixes) this.inodes.set(suffix, inodeOf(this.path + suffix))
  }

  private isSame(suffix: string): boolean {
    return inodeOf(this.path + suffix) === this.inodes.get(suffix)
  }
}
