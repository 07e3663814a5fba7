import { createHash } from 'node:crypto'
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { ensureDatabaseFile } from '../../../src/storage/database-file'
import { findDefaultBufferPath, findTemporaryBufferPath } from '../../../src/storage/paths'
import { openDatabase } from '../../../src/storage/sqlite'
import { Storage } from '../../../src/storage/storage'
import { unsent, useSandbox } from './sandbox'
import { scriptedBackend, start } from './support'

const box = useSandbox()

async function deliverOne(path) {
  const backend = scriptedBackend()
  const { background, record, warnings } = start(path, { backend })
  await background.ready()
  record('a')
  await background.close()
  expect(backend.received).toEqual(['a'])
  return warnings
}

test('the default file is private, and one for each application', async () => {
  const app = join(box.folder, 'app')
  mkdirSync(join(app, 'src'), { recursive: true })
  writeFileSync(join(app, 'package.json'), '{}')
  expect(findDefaultBufferPath(join(app, 'src'))).toBe(findDefaultBufferPath(app))
  expect(findDefaultBufferPath(app)).not.toBe(findDefaultBufferPath())
  expect(await deliverOne(undefined)).toEqual([])
  expect(statSync(findDefaultBufferPath()).mode & 0o777).toBe(0o600)
  expect(statSync(join(box.folder, '.garner')).mode & 0o777).toBe(0o700)
  vi.stubEnv('GARNER_BUFFER_PATH', box.path)
  expect(findDefaultBufferPath()).toBe(box.path)
})

test.for(['.next/standalone', '.next/standalone/apps/web'])("a server in %s uses its application's file", (inner) => {
  const [app, build] = [join(box.folder, 'app'), join(box.folder, 'app', inner)]
  mkdirSync(build, { recursive: true })
  for (const folder of [app, build]) writeFileSync(join(folder, 'package.json'), '{}')
  expect(findDefaultBufferPath(build)).toBe(findDefaultBufferPath(app))
  expect(findDefaultBufferPath(build)).not.toBe(findDefaultBufferPath(box.folder))

  const hash = createHash('sha256').update(build).digest('hex').slice(0, 16)
  const earlier = join(box.folder, '.garner', `${hash}.db`)
  ensureDatabaseFile(earlier)
  expect(findDefaultBufferPath(build)).toBe(earlier)
})

test('an unusable path gives way to a temporary folder', async () => {
  writeFileSync(box.path, '')
  const path = join(box.path, 'under-a-file.db')
  expect(await deliverOne(path)).toHaveLength(1)
  expect(unsent(findTemporaryBufferPath(path))).toBe(0)
})

test('a temporary folder that others can read gives way to memory', async () => {
  const folder = dirname(findTemporaryBufferPath(box.folder))
  mkdirSync(folder, { mode: 0o755 })
  expect(await deliverOne(box.folder)).toHaveLength(1)
  expect(readdirSync(folder)).toEqual([])
})

test('a corrupt file is set aside', async () => {
  const garbage = 'not a database '.repeat(500)
  writeFileSync(box.path, garbage)
  expect(await deliverOne(box.path)).toEqual([expect.stringContaining('corrupt')])
  const kept = readdirSync(box.folder).find((name) => /corrupt-\w+$/.test(name))
  expect(readFileSync(join(box.folder, kept), 'utf8')).toBe(garbage)
  expect(unsent(box.path)).toBe(0)
})

test('damage behind a sound header is survived too', async () => {
  await deliverOne(box.path)
  writeFileSync(box.path, readFileSync(box.path).fill(0xff, 8192))
  expect(await deliverOne(box.path)).toEqual([expect.stringContaining('corrupt')])
})

test("a newer version's file is left as it is", async () => {
  await deliverOne(box.path)
  openDatabase(box.path).exec("UPDATE buffer_meta SET value = 2 WHERE key = 'format'").close()
  const before = readFileSync(box.path)
  expect(await deliverOne(box.path)).toEqual([expect.stringContaining('newer version')])
  expect(readFileSync(box.path).equals(before)).toBe(true)
})

test.each([[''], ['', '-wal', '-shm']])('unsent events outlive a deleted file (%#)', (...suffixes) => {
  const storage = new Storage(box.path, 100, () => {})
  storage.use(({ buffer }) => buffer.append(['1']))
  for (const suffix of suffixes) rmSync(box.path + suffix)
  storage.use(({ buffer }) => buffer.append(['2']))
  storage.close()
  expect(unsent(box.path)).toBe(2)
})

test('unsent events outlive a full disk', () => {
  const warn = vi.fn()
  const storage = new Storage(box.path, 100, warn)
  storage.use(({ buffer }) => buffer.append(['1']))
  storage.current.database.pragma('max_page_count = 1')
  storage.use(({ buffer }) => buffer.append(['2'.repeat(100_000)]))
  storage.close()
  expect(unsent(findTemporaryBufferPath(box.path))).toBe(2)
  expect(warn.mock.calls).toEqual([[expect.stringContaining('full')]])
})
