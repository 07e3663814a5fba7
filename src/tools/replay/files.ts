import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { attempt } from '../../core/util/guard'
import { cannotRead, MAX_ROW_CHARS } from './text'

export interface LogFile {
  /** `-` for standard input. */
  path: string
  bytes: number
  /** False for a file that was found in a folder. */
  isNamed: boolean
}

/** Bedrock keeps each body of over 100 KB in a file of its own, which is not a log. */
const BODY_FILE = /_(input|output)\.json(\.gz)?$/
const isBodyFile = (path: string) => BODY_FILE.test(path) && basename(dirname(path)) === 'data'

/** Claude Code keeps copies of the user's files in these, and a log among them is not its own traffic. */
const AGENT_FOLDERS = ['tool-results', 'file-history']
const isSearched = (name: string) => !name.startsWith('.') && !AGENT_FOLDERS.includes(name)

/** The logs at the given paths, each once. Folders are searched to any depth, except for hidden entries. */
export class LogFiles {
  readonly logs: LogFile[] = []
  private readonly bodies = new Map<string, string>()
  private readonly seen = new Set<string>()

  constructor(paths: string[]) {
    for (const path of new Set(paths)) {
      if (path === '-') this.logs.push({ path, bytes: 0, isNamed: true })
      else this.add(path, true)
    }
  }

  /** Only the name at the end of `address` is used, so a log can't point at any other file. */
  loadBody(address: string, log: LogFile): string | undefined {
    const name = basename(address)
    if (!BODY_FILE.test(name)) return undefined
    const names = [name, name.replace(/\.gz$/, '')]
    const paths = names.map((each) => this.bodies.get(each) ?? join(dirname(log.path), 'data', each))
    const path = paths.find((each) => (attempt(() => statSync(each).size) ?? Infinity) <= MAX_ROW_CHARS)
    const bytes = path === undefined ? undefined : attempt(() => readFileSync(path))
    return (attempt(() => bytes && gunzipSync(bytes, { maxOutputLength: MAX_ROW_CHARS })) ?? bytes)?.toString()
  }

  private add(path: string, isNamed: boolean): void {
    try {
      const stats = statSync(path)
      // A pipe has no real path. This also ends a circle of links.
      const real = attempt(() => realpathSync(path)) ?? path
      if (this.seen.has(real)) return
      this.seen.add(real)
      if (stats.isDirectory()) {
        for (const name of readdirSync(path).filter(isSearched).sort()) this.add(join(path, name), false)
      } else if (isBodyFile(path)) this.bodies.set(basename(path), path)
      else if (isNamed || stats.isFile()) this.logs.push({ path, bytes: stats.size, isNamed })
    } catch (error) {
      if (isNamed) throw cannotRead(path, error)
      // Reading it fails in the same way, and is reported then.
      this.logs.push({ path, bytes: 0, isNamed })
    }
  }
}
