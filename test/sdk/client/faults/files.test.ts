import { execFileSync } from 'node:child_process'
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { findTemporaryBufferPath } from '../../../../src/storage/paths'
import { loadSqlite, openDatabase } from '../../../../src/storage/sqlite'
import { KEY, startMock } from '../../sync/remote/support'
import { query } from '../../sync/sandbox'
import { useApplication } from './application'

const { box, launch } = useApplication()
const countedIn = (path) => query(path, 'SELECT events_accepted FROM service_accounts')

const FILES = ['', '-wal', '-shm']
const setAside = () => readdirSync(box.folder).filter((name) => /corrupt-\w+$/.test(name))
const overwrite = (path, from = 0) => writeFileSync(path, readFileSync(path).fill(0x5a, from), { flag: 'r+' })
const change = (sql) => openDatabase(box.path).exec(sql).close()

/** Five more calls succeed and are counted, with one warning at most, and the process ends cleanly. */
async function carriesOn(app) {
  await app.ask('calls', 3)
  expect(await app.ask('flush')).toBe(0)
  const before = await app.ask('counted')
  await app.ask('calls', 2)
  expect([before >= 3, await app.ask('counted')]).toEqual([true, before + 2])
  await app.end()
  expect(app.warnings.length, String(app.warnings)).toBeLessThanOrEqual(1)
  return String(app.warnings)
}

async function running(bufferPath = box.path) {
  const app = await launch({ bufferPath })
  await app.ask('calls', 4)
  await app.ask('flush')
  return app
}

describe('a place that cannot be used', () => {
  function underAFile() {
    writeFileSync(join(box.folder, 'file'), '')
    return join(box.folder, 'file', 'folder')
  }

  test('a home that cannot be created gives way to a temporary folder, which the next start finds', async () => {
    const env = { HOME: underAFile() }
    expect(await carriesOn(await launch({}, { env }))).toContain('temporary folder')
    expect(await (await launch({}, { env })).ask('counted')).toBe(5)
  })

  test('with no temporary folder either, memory serves', async () => {
    const env = { HOME: underAFile(), TMPDIR: underAFile() }
    expect(await carriesOn(await launch({}, { env }))).toContain('memory')
    expect(readdirSync(box.folder)).toEqual(['file'])
  })

  test.each([
    ['folder', () => mkdirSync(box.path)],
    ['pipe', () => execFileSync('mkfifo', [box.path])],
  ])('a path that is a %s is left as it is', async (_, make) => {
    make()
    expect(await carriesOn(await launch({ bufferPath: box.path }))).toContain('not a file')
    expect([statSync(box.path).isFile(), setAside()]).toEqual([false, []])
  })

  test.each([
    ['from the start', 0],
    ['while the tables are made', 100],
    ['after some calls', 1500],
  ])('on a disk that is full %s, learning goes on in memory', async (_, fileBlocks) => {
    const app = await launch({ bufferPath: box.path }, { fileBlocks })
    for (let round = 0; round < 12; round++) {
      await app.ask('calls', 40)
      await app.ask('flush')
    }
    expect(await carriesOn(app)).toContain('Cannot use')
    expect([query(box.path, 'PRAGMA integrity_check'), setAside()]).toEqual(['ok', []])
  })

  test('on a full disk, a server still gets every call', async () => {
    const mock = await startMock()
    const app = await launch({ bufferPath: box.path, baseUrl: mock.url, apiKey: KEY }, { fileBlocks: 200 })
    await app.ask('calls', 300)
    expect([await app.ask('flush'), new Set(mock.accepted).size, app.warnings.length]).toEqual([0, 300, 1])
    await app.end()
  })
})

describe('at the start', () => {
  let sound: Buffer | undefined
  /** Leaves a file with four calls in it. One process makes it for all these tests. */
  async function stored() {
    if (!sound) await (await running()).end()
    sound ??= readFileSync(box.path)
    writeFileSync(box.path, sound)
  }

  test.each([
    ['overwritten', () => overwrite(box.path)],
    ['overwritten behind its first pages', () => overwrite(box.path, 8192)],
    ['overwritten in its second half', () => overwrite(box.path, statSync(box.path).size / 2)],
    ['cut in half', () => truncateSync(box.path, statSync(box.path).size / 2)],
    ['cut to 50 bytes', () => truncateSync(box.path, 50)],
  ])('a file that was %s is set aside, and replaced', async (_, damage) => {
    await stored()
    damage()
    const damaged = readFileSync(box.path)
    expect(await carriesOn(await launch({ bufferPath: box.path }))).toContain('corrupt')
    expect(setAside().map((name) => statSync(join(box.folder, name)).size >= damaged.length)).toEqual([true])
    expect(countedIn(box.path)).toBe(5)
  })

  test.each([
    ['buffer', "UPDATE buffer_meta SET value = 99 WHERE key = 'format'"],
    ['service', 'INSERT INTO service_schema VALUES (99)'],
  ])("a newer version's %s tables are left as they are", async (_, sql) => {
    await stored()
    change(sql)
    const totals = () => query(box.path, 'SELECT events_accepted FROM service_accounts')
    expect(await carriesOn(await launch({ bufferPath: box.path }))).toContain('newer')
    expect([totals(), setAside(), countedIn(findTemporaryBufferPath(box.path))]).toEqual([4, [], 5])
  })
})

describe('while the application runs', () => {
  const each = (suffixes, damage) => () => {
    for (const suffix of suffixes) damage(box.path + suffix)
  }
  const empty = (path) => truncateSync(path, 0)

  /** Nothing can survive an index that is cut short in mid-write, so the damage falls between two uses of the file. */
  async function damaged(damage) {
    const app = await running()
    const done = join(box.folder, 'damage-done')
    await app.ask('standStill', done)
    damage()
    writeFileSync(done, '')
    await app.hear()
    return app
  }

  test.each([
    ['the file is deleted', each([''], rmSync)],
    ['its log is deleted', each(['-wal'], rmSync)],
    ['its index is deleted', each(['-shm'], rmSync)],
    ['all three are deleted', each(FILES, rmSync)],
    ['the file is emptied', each([''], empty)],
    ['its log is emptied', each(['-wal'], empty)],
    ['its index is emptied', each(['-shm'], empty)],
    ['all three are emptied, and it restarts', each(FILES, empty), true],
    ['the file is overwritten, and it restarts', each([''], overwrite), true],
    ['all three are overwritten', each(FILES, overwrite)],
    ['a table of the buffer is dropped', () => change('DROP TABLE buffer_events')],
    ['a table of the service is dropped', () => change('DROP TABLE service_rollups')],
  ])('%s', async (_, damage, restarts = false) => {
    await carriesOn(await damaged(damage))
    if (restarts) await carriesOn(await launch({ bufferPath: box.path }))
  })

  test.each(['close', 'flush'])('all three are emptied, and the next thing is %s()', async (method) => {
    const app = await damaged(each(FILES, empty))
    await app.ask(method)
    await app.end()
  })

  test('its folder is deleted', async () => {
    const path = join(box.folder, 'inner', 'buffer.db')
    const app = await running(path)
    rmSync(dirname(path), { recursive: true })
    await carriesOn(app)
    expect(countedIn(path)).toBe(5)
  })
})

describe.runIf(loadSqlite().name === 'better-sqlite3')('better-sqlite3', () => {
  function installed(binary = undefined) {
    const packages = join(box.folder, 'packages')
    for (const part of ['better-sqlite3/package.json', 'better-sqlite3/lib', 'bindings', 'file-uri-to-path'])
      cpSync(join('node_modules', part), join(packages, part), { recursive: true })
    const release = join(packages, 'better-sqlite3/build/Release')
    mkdirSync(release, { recursive: true })
    if (binary) writeFileSync(join(release, 'better_sqlite3.node'), binary)
    return packages
  }

  test.each([
    ['is missing', () => '', 'Cannot find module'],
    ['has no binary', installed, /bindings file|better_sqlite3\.node/],
    ['has a binary that does not load', () => installed('built elsewhere'.repeat(99)), 'better_sqlite3.node'],
  ])('%s: one warning, however many calls follow, and a server gets them all', async (_, install, cause) => {
    const packages = install()
    const embedded = await launch({ bufferMaxSize: 10 }, { packages })
    await embedded.ask('calls', 30)
    await embedded.ask('flush')
    await embedded.end()
    expect(embedded.warnings).toEqual([expect.stringMatching(cause)])

    const mock = await startMock()
    const remote = await launch({ baseUrl: mock.url, apiKey: KEY }, { packages })
    await remote.ask('calls', 30)
    expect([await remote.ask('flush'), mock.accepted.length, remote.warnings.length]).toEqual([0, 30, 1])
    await remote.end()
  })
})
