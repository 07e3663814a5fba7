import { execFile } from 'node:child_process'
import { copyFileSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { buildSync } from 'esbuild'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { loadSqlite } from '../../../src/storage/sqlite'
import { unsent, useSandbox } from './sandbox'
import { SHORT_LIVED } from './scripts'
import { MODEL, start } from './support'

const box = useSandbox()
let built = ''

function bundle(outfile, format) {
  buildSync({
    entryPoints: ['test/sdk/sync/child.ts'],
    bundle: true,
    platform: 'node',
    logLevel: 'error',
    format,
    outfile,
  })
}

async function run(script, ...args) {
  const options = { timeout: 40_000, env: { ...process.env, NODE_PATH: '' } }
  const { stdout, stderr } = await promisify(execFile)(
    process.execPath,
    [...SHORT_LIVED, '--expose-gc', script, ...args],
    options,
  )
  expect(stderr).toBe('')
  return JSON.parse(stdout)
}

beforeAll(() => {
  mkdirSync('node_modules/.cache', { recursive: true })
  built = mkdtempSync(resolve('node_modules/.cache/background-'))
  bundle(join(built, 'child.mjs'), 'esm')
  bundle(join(built, 'child.cjs'), 'cjs')
})
afterAll(() => rmSync(built, { recursive: true }))

test.each(['child.mjs', 'child.cjs'])('%s just ends, and has stored its events', async (script) => {
  expect(await run(join(built, script), 'end', box.path)).toEqual({ warnings: [] })
  expect(unsent(box.path)).toBe(200)
})

test.each(['end', 'flush'])('eight processes open one new file and %s: every call is counted', async (scenario) => {
  const startAt = String(Date.now() + 1500)
  const children = Array.from({ length: 8 }, () => run(join(built, 'child.mjs'), scenario, box.path, startAt))
  expect((await Promise.all(children)).flatMap((result) => result.warnings)).toEqual([])
  const { background } = start(box.path)
  expect((await background.management.telemetry.getSummary(1)).calls).toBe(1600)
  await background.close()
})

test.each(['child.mjs', 'child.cjs'])(
  '%s runs with no node_modules, and warns once if it then has no SQLite',
  async (name) => {
    copyFileSync(join(built, name), join(box.folder, name))
    const result = await run(join(box.folder, name), 'flush', box.path)
    const withoutSqlite = { left: 200, warnings: [expect.stringContaining('better-sqlite3')] }
    expect(result).toEqual(loadSqlite().name === 'better-sqlite3' ? withoutSqlite : { left: 0, warnings: [] })
  },
)

test('a hundred unclosed instances share one listener, and are collected once idle', async () => {
  expect(await run(join(built, 'child.mjs'), 'many', box.path)).toEqual({ busy: 1, idle: 0, alive: 0 })
})

test('management counts the last call, and puts a new manifest in force at once', async () => {
  const { background, record, warnings } = start(box.path)
  const { telemetry, optimization, manifest } = background.management
  record('a')
  expect((await telemetry.getSummary(1)).calls).toBe(1)
  await optimization.trigger(...MODEL)
  expect(background.getManifest(...MODEL)).toEqual((await manifest.get(...MODEL)).data)
  await expect(manifest.pin(...MODEL, 'unknown')).rejects.toMatchObject({ code: 'NOT_FOUND' })
  await background.close()
  expect(warnings).toEqual([])
})
