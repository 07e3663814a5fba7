import fs from 'node:fs'
import { access, readdir, realpath } from 'node:fs/promises'
import { dirname, join, sep } from 'node:path'
import { promisify } from 'node:util'
import ignore, { type Ignore } from 'ignore'
import { detectEncoding } from '../../core/util/encoding'

export interface ProjectFile {
  /** From the project's folder, with forward slashes. */
  file: string
  text: string
}

/** The rules of one `.gitignore`, which apply to paths from its own folder. */
interface IgnoreFile {
  folder: string
  rules: Ignore
}

const MAX_FILE_BYTES = 1_000_000
/** Enough to keep Node's four file threads busy, and few enough to leave the host its turn on them. */
const READS_AT_ONCE = 8

const DEPENDENCIES = /^(node_modules|bower_components|jspm_packages|vendor|third_party|site-packages|__pycache__|Pods)$/
/** Logs, data and generated files, which can only repeat a prompt, and common binary files, to save reading them. */
const NEVER_SOURCE =
  /\.(jsonl|ndjson|har|log|csv|tsv|lock|map|snap|patch|diff|min\.js|png|jpe?g|gif|webp|svg|pdf|woff2?|zip|gz|db|pyc)$/i

/** For small files, these are much faster than their namesakes in `node:fs/promises`. */
const stat = promisify(fs.stat)
const readFile = promisify(fs.readFile)

const orUndefined = () => undefined

async function readIgnoreFile(folder: string): Promise<IgnoreFile[]> {
  const text = await readText(join(folder, '.gitignore'))
  return text ? [{ folder, rules: ignore({ ignorecase: false, allowRelativePaths: true }).add(text) }] : []
}

/** The ignore files above a folder, up to the top of its repository. Undefined if it is in none. */
async function readOuterIgnoreFiles(folder: string): Promise<IgnoreFile[] | undefined> {
  if (await access(join(folder, '.git')).then(() => true, orUndefined)) return []
  const parent = dirname(folder)
  const outer = parent === folder ? undefined : await readOuterIgnoreFiles(parent)
  return outer && [...outer, ...(await readIgnoreFile(parent))]
}

const toRelative = (folder: string, path: string) => path.slice(join(folder, sep).length).replaceAll(sep, '/')

/** As in Git, the nearest file that has a rule for the path decides. */
function isIgnored(ignoreFiles: IgnoreFile[], path: string, isFolder: boolean): boolean {
  for (const { folder, rules } of ignoreFiles.toReversed()) {
    const { ignored, unignored } = rules.test(toRelative(folder, path) + (isFolder ? '/' : ''))
    if (ignored || unignored) return ignored
  }
  return false
}

/** Undefined for a file that is huge, binary or can't be read. */
async function readText(path: string): Promise<string | undefined> {
  const stats = await stat(path).catch(orUndefined)
  const bytes = stats?.isFile() && stats.size <= MAX_FILE_BYTES && (await readFile(path).catch(orUndefined))
  if (!bytes) return undefined
  const text = new TextDecoder(detectEncoding(bytes.toString('hex', 0, 2))).decode(bytes)
  return text.includes('\0') ? undefined : text
}

/** Links are not followed, so there is no loop, and nothing outside the project is read. */
async function* listFiles(folder: string, outer: IgnoreFile[], skipped: Set<string>): AsyncGenerator<string[]> {
  const entries = (await readdir(folder, { withFileTypes: true }).catch(orUndefined)) ?? []
  const has = (wanted: string) => entries.some(({ name }) => name === wanted)
  // A Python environment may have any name.
  if (has('pyvenv.cfg')) return
  const ignoreFiles = has('.gitignore') ? [...outer, ...(await readIgnoreFile(folder))] : outer
  let files: string[] = []
  for (const entry of entries) {
    const path = join(folder, entry.name)
    const isFolder = entry.isDirectory()
    if (entry.name.startsWith('.') || (isFolder ? DEPENDENCIES : NEVER_SOURCE).test(entry.name)) continue
    if (skipped.has(path) || isIgnored(ignoreFiles, path, isFolder)) continue
    if (isFolder) yield* listFiles(path, ignoreFiles, skipped)
    else if (entry.isFile()) files.push(path)
    if (files.length < READS_AT_ONCE) continue
    yield files
    files = []
  }
  yield files
}

/** Reads a project's own text files, a few at a time. It ends with an error once `signal` aborts. */
export async function* readProject(given: string, skip: string[], signal: AbortSignal): AsyncGenerator<ProjectFile> {
  const root = await realpath(given)
  const skipped = new Set(await Promise.all(skip.map((path) => realpath(path).catch(() => path))))
  for await (const paths of listFiles(root, (await readOuterIgnoreFiles(root)) ?? [], skipped)) {
    signal.throwIfAborted()
    const texts = await Promise.all(paths.map(readText))
    for (const [at, text] of texts.entries()) if (text) yield { file: toRelative(root, paths[at] as string), text }
  }
}
