import { describeError } from '../../core/util/warnings'
import { loadBunSqlite } from './bun'
import { type SqliteDriver, SqliteUnavailableError } from './driver'
import { explainNativeFailure, loadNativeSqlite } from './native'
import { findNodeSqlite } from './node'

/** better-sqlite3 12, compiled for Node 24.19 or later, aborts the process in garbage collection. */
const FIRST_NODE_WITHOUT_NATIVE = 24

const USE_A_SERVER = 'or send events to a Garner server with baseUrl.'

/** A missing library or a mismatched binary shows only when a database is opened. */
function tryOut(load: () => SqliteDriver, explain: (error: unknown) => SqliteUnavailableError): SqliteDriver {
  try {
    const driver = load()
    driver.open(':memory:').close()
    return driver
  } catch (error) {
    throw explain(error)
  }
}

const explainWith = (name: string, cure: string) => (error: unknown) =>
  new SqliteUnavailableError(name, describeError(error).replace(/\s+/g, ' '), `${cure}, ${USE_A_SERVER}`)

/** Prefers the runtime's own SQLite. The native package is loaded only on a Node where it is known not to crash. */
export function chooseDriver(versions: Record<string, string | undefined> = process.versions): SqliteDriver {
  if (versions.bun) return tryOut(loadBunSqlite, explainWith('bun:sqlite', "Install libsqlite3 or Bun's own build"))
  const node = Number.parseInt(versions.node ?? '', 10)
  const builtIn = findNodeSqlite()
  if (!builtIn && !versions.deno && node < FIRST_NODE_WITHOUT_NATIVE)
    return tryOut(() => loadNativeSqlite(node), explainNativeFailure)
  const cure = versions.deno ? 'Use Deno 2.2 or later' : 'Use Node 22.13 or later without --no-experimental-sqlite'
  const load = () => {
    if (!builtIn) throw new Error('this runtime does not have it')
    return builtIn
  }
  return tryOut(load, explainWith('node:sqlite', cure))
}
