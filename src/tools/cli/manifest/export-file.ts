import { randomBytes } from 'node:crypto'
import { readFile, rename, rm, stat, writeFile } from 'node:fs/promises'
import { GarnerError } from '../../../core/protocol/errors'
import { asObject, tryParseJson } from '../../../core/util/json'
import { describeError } from '../../../core/util/warnings'
import { followLinks, hasWriteAheadLog } from '../../../storage/database-file'

function isEmptyOrExport(text: string): boolean {
  if (!text) return true
  const file = tryParseJson(text)
  return [asObject(file).manifests ?? file]
    .flat()
    .every((entry) => typeof asObject(entry).manifest_version === 'string')
}

/** A slip such as `export garner.db` or `export package.json` must not overwrite that file. */
async function refuseOtherFiles(path: string): Promise<void> {
  const stats = await stat(path).catch(() => undefined)
  if (!stats) return
  if (!stats.isFile()) throw new Error('it is not a file')
  // Reading a database that this process has open would release its lock.
  if (hasWriteAheadLog(path) || !isEmptyOrExport((await readFile(path, 'utf8')).trim()))
    throw new Error('it exists, and is not an earlier export. Give another name')
}

/** Writes a temporary file and renames it, so that a reader never sees half of an export. */
async function replaceFile(target: string, text: string): Promise<void> {
  const draft = `${target}.${randomBytes(4).toString('hex')}.tmp`
  try {
    await writeFile(draft, text, { flag: 'wx', flush: true })
    await rename(draft, target)
  } catch (error) {
    await rm(draft, { force: true }).catch(() => {})
    throw error
  }
}

export async function writeExport(path: string, text: string): Promise<void> {
  try {
    await refuseOtherFiles(path)
    await replaceFile(followLinks(path), text)
  } catch (error) {
    const reason = Object(error).code === 'ENOENT' ? 'its folder does not exist' : describeError(error)
    throw new GarnerError(`Cannot write ${path}: ${reason}`, { code: 'CANNOT_WRITE', cause: error })
  }
}
