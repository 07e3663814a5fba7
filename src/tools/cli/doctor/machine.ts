import { accessSync, constants, existsSync, statSync } from 'node:fs'
import { dirname } from 'node:path'
import { counted } from '../../../core/reports/figures'
import { DAY_MS } from '../../../core/util/time'
import { describeError } from '../../../core/util/warnings'
import { resolveSettings } from '../../../sdk/options/garner-options'
import { followLinks } from '../../../storage/database-file'
import { findCure, loadSqlite } from '../../../storage/sqlite'
import { TABLE_DATE } from '../../../vendors/models/table'
import { readBufferState, withCopy } from '../sources/file'
import { type Check, defineCheck } from './check'

/** Vendors change prices and release models every few months. */
const STALE_TABLE_DAYS = 90
const SHORT_SECRET = 16

export function checkNativeModule(isRemote: boolean): Check {
  const result = defineCheck('native module')
  try {
    const { bun, deno, node } = process.versions
    const runtime = bun ? `Bun ${bun}` : deno ? `Deno ${deno}` : `Node ${node}`
    return result('ok', `${loadSqlite().name} loads on ${runtime}.`)
  } catch (error) {
    const outcome = isRemote ? 'unsent events end with the process' : 'nothing is stored or learned'
    return result(isRemote ? 'warning' : 'fault', `${describeError(error)}, so ${outcome}.`, findCure(error))
  }
}

/** SQLite writes side files next to a database, so the folder counts too. Throws if either can't be written. */
function assertWritable(path: string): void {
  if (existsSync(path)) accessSync(path, constants.R_OK | constants.W_OK)
  let folder = dirname(followLinks(path))
  while (!existsSync(folder) && dirname(folder) !== folder) folder = dirname(folder)
  if (!statSync(folder).isDirectory()) throw new Error(`${folder} is not a folder`)
  accessSync(folder, constants.W_OK)
}

function assertIntact(path: string): void {
  const verdict = withCopy(path, (copy) => {
    try {
      return copy.pragma('quick_check(1)', { simple: true })
    } catch (error) {
      return describeError(error)
    }
  })
  if (verdict !== 'ok') throw new Error(`${path} is damaged: ${String(verdict).split('\n').at(-1)}`)
}

export function checkStorage(path: string, wasNamed: boolean): Check {
  const result = defineCheck('storage')
  const elsewhere = 'Set GARNER_BUFFER_PATH, or bufferPath, to another file.'
  if (path === ':memory:') return result('warning', 'The buffer is in memory, and ends with the process.', elsewhere)
  try {
    assertWritable(path)
  } catch (error) {
    return result('fault', `Cannot write ${path} (${describeError(error)}).`, elsewhere)
  }
  const stats = statSync(path, { throwIfNoEntry: false })
  if (!stats || (stats.isFile() && stats.size === 0)) {
    return result(wasNamed ? 'warning' : 'ok', `Nothing is stored yet. The first call will create ${path}.`)
  }
  try {
    assertIntact(path)
    const { waiting, dropped } = readBufferState(path)
    const detail = `${path} is sound: ${(stats.size / 1e6).toFixed(1)} MB, ${counted(waiting, 'event')} waiting.`
    if (dropped > 0) {
      const remedy = 'Call flush() more often or raise bufferMaxSize, and check that a server can be reached.'
      return result('warning', `${detail} It has dropped ${counted(dropped, 'event')}.`, remedy)
    }
    const isShared = process.platform !== 'win32' && (stats.mode & 0o007) !== 0
    return isShared
      ? result('warning', `${detail} Other users can open it.`, 'Run chmod 600 on it.')
      : result('ok', detail)
  } catch (error) {
    return result('fault', `${describeError(error)}.`, elsewhere)
  }
}

export function checkHashSecret(secret: string | undefined, isRemote: boolean): Check {
  const result = defineCheck('hash secret')
  const remedy = 'Set GARNER_HASH_SECRET to one long random value on every worker. Learning then starts afresh.'
  if (secret && secret.length >= SHORT_SECRET) return result('ok', 'GARNER_HASH_SECRET is set, so hashes are keyed.')
  if (secret)
    return result('warning', `GARNER_HASH_SECRET is under ${SHORT_SECRET} characters, and could be guessed.`, remedy)
  const risk = 'can confirm a guess at a short text, unless the code sets hashSecret.'
  return isRemote
    ? result('warning', `GARNER_HASH_SECRET is not set. Whoever reads the server's hashes ${risk}`, remedy)
    : result('ok', `None is set, and hashes stay on this machine. Whoever reads the file ${risk}`)
}

export function checkPriceTable(nowMs: number): Check {
  const result = defineCheck('price table')
  const days = Math.max(0, Math.floor((nowMs - Date.parse(TABLE_DATE)) / DAY_MS))
  const detail = `It is dated ${TABLE_DATE}, and is ${counted(days, 'day')} old.`
  if (days <= STALE_TABLE_DAYS) return result('ok', detail)
  const remedy = 'Upgrade garner-llm, or give prices in the models option.'
  return result('warning', `${detail} Prices may have changed.`, remedy)
}

export function checkOffSwitch(env: NodeJS.ProcessEnv): Check {
  const result = defineCheck('off switch')
  const { enabled, mode, modeProblem } = resolveSettings({}, env)
  if (enabled && mode === 'observe')
    return result('warning', modeProblem ?? 'GARNER_MODE=observe, so nothing is edited.', 'Unset it to start saving.')
  if (enabled) return result('ok', 'Garner is on.')
  return result('warning', 'GARNER_DISABLED is set, so calls go out untouched.', 'Unset it.')
}
