import { mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'

/** Writes a config file into a folder of its own, which lasts as long as the test. */
export function writeConfig(content) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'garner-config-')))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  const file = join(folder, 'garner.config.json')
  writeFileSync(file, content)
  return { folder, file }
}
