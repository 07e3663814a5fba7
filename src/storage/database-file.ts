// Closing any descriptor of a file releases every lock that the process holds on it, SQLite's included. Another process
// then believes that it is the last user, and deletes the log. So nothing here opens a file that exists.
import { closeSync, existsSync, mkdirSync, openSync, readlinkSync, statSync } from 'node:fs'
import { basename, dirname, isAbsolute, join, sep } from 'node:path'
import { attempt } from '../core/util/guard'

/** The same limit as Linux's. */
const MAX_LINKS = 40

function resolveLinks(path: string, followed: number): string {
  if (followed > MAX_LINKS) throw new Error('its links form a circle')
  if (dirname(path) === path) return path
  const folder = resolveLinks(dirname(path), followed)
  const entry = join(folder, basename(path))
  const target = attempt(() => readlinkSync(entry))
  if (target === undefined) return entry
  // `join` would cancel a `..` against the name before it, which may itself be a link.
  return resolveLinks(isAbsolute(target) ? target : folder + sep + target, followed + 1)
}

/** Where a file is, or would be made. Unlike `realpath`, it follows a link whose target does not exist yet. */
export function followLinks(path: string): string {
  // This throws for a link that the system refuses to follow, such as another user's in a shared folder.
  statSync(path, { throwIfNoEntry: false })
  return resolveLinks(path, 0)
}

/** A database that is open in any process has a write-ahead log, which lies beside the file and not beside a link. */
export const hasWriteAheadLog = (path: string) => existsSync(`${followLinks(path)}-wal`)

function unlessExists(create: () => void): void {
  try {
    create()
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error
  }
}

/** Node's recursive mkdir spins for ever where a file system answers ENOENT for a parent that exists, as /proc does. */
function makeFolder(folder: string): void {
  if (existsSync(folder) || dirname(folder) === folder) return
  makeFolder(dirname(folder))
  unlessExists(() => mkdirSync(folder, { mode: 0o700 }))
}

/** Creates a missing file for its owner only, and gives its real path. SQLite gives the side files the same mode. */
export function ensureDatabaseFile(path: string): string {
  const target = followLinks(path)
  makeFolder(dirname(target))
  unlessExists(() => closeSync(openSync(target, 'wx', 0o600)))
  // A device such as /dev/null would pass for a corrupt file, and be renamed.
  if (!statSync(target).isFile()) throw new Error('it is not a file')
  return target
}
