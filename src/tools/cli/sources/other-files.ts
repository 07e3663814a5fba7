import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { attempt } from '../../../core/util/guard'
import { findHomeFolder, findTemporaryFolder } from '../../../storage/paths'

/** Enough to find the one in use, on a machine that has run many applications. */
const MAX_LISTED = 10

function listFiles(folder: string) {
  const names = attempt(() => readdirSync(folder)) ?? []
  return names.flatMap((name) => {
    const path = join(folder, name)
    const file = name.endsWith('.db') ? attempt(() => statSync(path)) : undefined
    if (!file?.isFile()) return []
    // A running application writes to the log, and only now and then to the file.
    const log = attempt(() => statSync(`${path}-wal`))
    return { path, writtenMs: Math.max(file.mtimeMs, log?.mtimeMs ?? 0) }
  })
}

/** A sentence to append that names the files in Garner's own folders, or nothing if there are none. */
export function describeOtherFiles(): string {
  const files = [findHomeFolder(), findTemporaryFolder()].flatMap(listFiles).sort((a, b) => b.writtenMs - a.writtenMs)
  if (files.length === 0) return ''
  const listed = files
    .slice(0, MAX_LISTED)
    .map(({ path, writtenMs }) => `${path} (written ${new Date(writtenMs).toISOString().slice(0, 16)}Z)`)
  if (files.length > MAX_LISTED) listed.push(`and ${files.length - MAX_LISTED} more`)
  return `. These are here, newest first: ${listed.join(', ')}`
}
