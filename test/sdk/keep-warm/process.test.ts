import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { buildSync } from 'esbuild'
import { expect, onTestFinished, test } from 'vitest'

test('10,000 idle conversations hold bounded memory, and let the process end', async () => {
  // Under node_modules, so that the script finds the packages.
  mkdirSync('node_modules/.cache', { recursive: true })
  const folder = mkdtempSync('node_modules/.cache/keep-warm-')
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const outfile = join(folder, 'idle.mjs')
  const entryPoints = ['test/sdk/keep-warm/idle-conversations.ts']
  buildSync({ entryPoints, outfile, bundle: true, packages: 'external', platform: 'node', format: 'esm' })

  const { stdout } = await promisify(execFile)(process.execPath, ['--expose-gc', outfile], { timeout: 110_000 })
  const { heldBytes, keptParams, pinged } = JSON.parse(stdout)
  expect(heldBytes).toBeLessThan(64 * 2 ** 20)
  expect(keptParams).toBe(0)
  // The conversations that have been idle longest made room.
  expect(pinged.count).toBeGreaterThan(1000)
  expect(pinged).toMatchObject({ oldest: 10_000 - pinged.count, newest: 9999 })
}, 120_000)
