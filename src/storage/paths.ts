import { existsSync, lstatSync, mkdirSync } from 'node:fs'
import { homedir, tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { sha256 } from '../core/util/sha256'

/** A standalone Next.js server runs in its build folder, which has its own package.json but is the same application. */
const STANDALONE_BUILD = /[\\/]\.next[\\/]standalone([\\/].*)?$/

const toFileName = (identity: string) => `${sha256(identity).slice(0, 16)}.db`

function findApplicationRoot(start: string): string {
  for (let folder = start; ; folder = dirname(folder)) {
    if (existsSync(join(folder, 'package.json'))) return folder
    if (dirname(folder) === folder) return start
  }
}

export const findHomeFolder = () => join(homedir(), '.garner')
export const findTemporaryFolder = () => join(tmpdir(), `garner-${process.getuid?.() ?? 'user'}`)

const toHomePath = (identity: string) => join(findHomeFolder(), toFileName(identity))

/** Each key has its own file, so that one account's unsent events are never sent under another's key. */
export const findKeyBufferPath = (apiKey: string) => toHomePath(`api-key:${apiKey}`)

/** `GARNER_BUFFER_PATH`, else a file under `~/.garner/` for the application that `cwd` lies in. Creates nothing. */
export function findDefaultBufferPath(cwd = process.cwd()): string {
  const configured = process.env.GARNER_BUFFER_PATH
  if (configured) return configured === ':memory:' ? configured : resolve(cwd, configured)
  const root = findApplicationRoot(resolve(cwd))
  const application = resolve(root.replace(STANDALONE_BUILD, '/'))
  const path = toHomePath(application)
  // Earlier releases gave a standalone build a file of its own, which stays in use while it is the only one.
  const buildsOwn = toHomePath(root === application ? join(root, '.next', 'standalone') : root)
  return !existsSync(path) && existsSync(buildsOwn) ? buildsOwn : path
}

/** The fallback for a path that cannot be used. It is the same on every start, so what was learned carries over. */
export function findTemporaryBufferPath(preferred: string): string {
  return join(findTemporaryFolder(), toFileName(preferred))
}

/** Anyone can make a folder of a known name in the temporary folder, so its owner and mode are checked. */
export function ensurePrivateFolder(folder: string): void {
  mkdirSync(folder, { recursive: true, mode: 0o700 })
  const stats = lstatSync(folder)
  const shared = process.getuid && (stats.uid !== process.getuid() || (stats.mode & 0o077) !== 0)
  if (!stats.isDirectory() || shared) throw new Error(`${folder} is not private`)
}
