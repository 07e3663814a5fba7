import { randomBytes } from 'node:crypto'
import { ftruncateSync, openSync, renameSync, rmSync, statSync } from 'node:fs'
import { attempt } from '../core/util/guard'
import { ensureDatabaseFile } from './database-file'

const SIDE_FILES = ['-wal', '-shm']

const tryStat = (path: string) => attempt(() => statSync(path, { bigint: true }))
const readInode = (path: string) => tryStat(path)?.ino

/** A database's files on disk. They are identified by inode, since other processes may replace them at any time. */
export class BufferFile {
  /** The file itself, where the given path is a link. SQLite keeps the side files beside it. */
  readonly path: string
  private readonly inodes = new Map<string, bigint | undefined>()
  private indexBytes = 0n
  private wasTruncated = false

  /** Creates the file if it is missing. */
  constructor(private readonly givenPath: string) {
    this.path = ensureDatabaseFile(givenPath)
    this.remember([''])
  }

  /** To be called once SQLite has opened them. */
  rememberSideFiles(): void {
    this.remember(SIDE_FILES)
    this.restoreIndex()
  }

  /**
   * SQLite maps its `-shm` index into memory, so reading one that has been truncated would end the process with SIGBUS.
   * This extends the file to its old length. The new part reads as zeros, and SQLite rebuilds the index.
   */
  restoreIndex(): void {
    const index = tryStat(`${this.path}-shm`)
    if (!index || index.ino !== this.inodes.get('-shm')) return
    if (index.size >= this.indexBytes) {
      this.indexBytes = index.size
      return
    }
    this.wasTruncated = true
    // The descriptor stays open, since closing it would release the locks of every connection in this process.
    attempt(() => ftruncateSync(openSync(`${this.path}-shm`, 'r+'), Number(this.indexBytes)))
  }

  /** False once any of the files has been deleted, replaced or truncated. */
  isInPlace(): boolean {
    const isStillNamed = this.givenPath === this.path || readInode(this.givenPath) === this.inodes.get('')
    return !this.wasTruncated && isStillNamed && ['', ...SIDE_FILES].every((suffix) => this.isSame(suffix))
  }

  /** Removes the side files of a database that was deleted, since a new database would replay their log. */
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
    for (const suffix of suffixes) this.inodes.set(suffix, readInode(this.path + suffix))
  }

  private isSame(suffix: string): boolean {
    return readInode(this.path + suffix) === this.inodes.get(suffix)
  }
}
