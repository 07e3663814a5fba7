import { createRequire } from 'node:module'
import { describeError } from '../../core/util/warnings'
import { type Database, type OpenOptions, type SqliteDriver, SqliteUnavailableError } from './driver'

type NativeDatabase = new (source: string | Buffer, options?: OpenOptions) => Database

const NAME = 'better-sqlite3'
/** Version 13 needs Node 22, and ends the process with a segmentation fault on an older one. */
const FIRST_VERSION_FOR_NODE_22 = 13

const OR_UPGRADE = 'or use Node 22.13 or later, which has SQLite built in.'
const INSTALL = `Run \`npm install ${NAME}@12\` where the application runs, ${OR_UPGRADE}`
const REBUILD = `Run \`npm rebuild ${NAME} --ignore-scripts=false\` with the Node that runs the application, ${OR_UPGRADE}`
const TRACE =
  `Run \`npm install ${NAME}@12\`, add \`outputFileTracingIncludes: { '/**': ` +
  `['./node_modules/{${NAME},bindings,file-uri-to-path}/**'] }\` to next.config and build again, ${OR_UPGRADE}`

function assertSafe({ version }: { version: string }, nodeVersion: number): void {
  if (nodeVersion < 22 && Number.parseInt(version, 10) >= FIRST_VERSION_FOR_NODE_22)
    throw new SqliteUnavailableError(NAME, `version ${version} would crash Node ${nodeVersion}`, INSTALL)
}

function requireFrom(place: string, nodeVersion: number): NativeDatabase {
  const load = createRequire(place)
  assertSafe(load(`${NAME}/package.json`), nodeVersion)
  return load(NAME)
}

const isMissing = (error: unknown) => /Cannot find (module|package)/.test(describeError(error))

/**
 * Turbopack follows `createRequire(import.meta.url)`, in exactly that spelling, and copies the package and its binary into a
 * standalone Next.js build. The `try` keeps its build going where the package is not installed. esbuild does not follow it,
 * and so leaves the package out of a bundle, where it could not work.
 */
function requirePackage(nodeVersion: number): NativeDatabase {
  try {
    if (import.meta.url) {
      const traced = createRequire(import.meta.url)
      assertSafe(traced('better-sqlite3/package.json'), nodeVersion)
      return traced('better-sqlite3')
    }
    return requireFrom(__filename, nodeVersion)
  } catch (error) {
    // With webpack, Next.js fixes `import.meta.url` to where it was built. A standalone server runs in its own folder.
    if (process.env.NEXT_RUNTIME && isMissing(error)) return requireFrom(`${process.cwd()}/`, nodeVersion)
    throw error
  }
}

/** better-sqlite3, for a Node that has no SQLite of its own. Its binary is loaded when a database is first opened. */
export function loadNativeSqlite(nodeVersion: number): SqliteDriver {
  const Native = requirePackage(nodeVersion)
  return { name: NAME, open: (source, options) => new Native(source, options) }
}

export function explainNativeFailure(error: unknown): SqliteUnavailableError {
  if (error instanceof SqliteUnavailableError) return error
  const message = describeError(error)
  // What follows these words is a list of paths, or advice that the cure replaces.
  const reason = message.replace(/\s*(Require stack:|Tried:|Please try re-compiling).*/s, '').replace(/\s+/g, ' ')
  const install = process.env.NEXT_RUNTIME ? TRACE : INSTALL
  return new SqliteUnavailableError(NAME, reason.replace(/\.$/, ''), isMissing(error) ? install : REBUILD)
}
