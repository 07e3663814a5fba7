import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync, statSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { buildSync } from 'esbuild'
import { Garner, sqliteMemoStorage } from 'garner-llm'
import { describe, expect, onTestFinished, test } from 'vitest'
import { createApp } from '../../src/server'
import { openStore } from '../../src/service/database/open'
import { Storage } from '../../src/storage/storage'
import { writeExport } from '../../src/tools/cli/manifest/export-file'
import { openCopy } from '../../src/tools/cli/sources/file'
import { useSandbox } from '../sdk/sync/sandbox'

const box = useSandbox()
const ADMIN_KEY = 'a'.repeat(40)

/** Each opens the file, and gives something to close. */
const OPENERS = {
  server: (path) => openStore(path, () => {}),
  async buffer(path) {
    const storage = new Storage(path, 100, () => {})
    storage.use(({ buffer }) => buffer.append(['1']))
    return storage
  },
  async 'memo store'(path) {
    const memo = sqliteMemoStorage(path)
    await memo.set('key', 'answer', 60)
    return memo
  },
}

function isLocked(path) {
  const entry = new RegExp(` ${process.pid} \\w+:\\w+:${statSync(path, { bigint: true }).ino} `)
  // The list is read in pieces, and can skip an entry when other processes change it meanwhile.
  return Array.from({ length: 5 }).some(() => entry.test(readFileSync('/proc/locks', 'utf8')))
}

describe.skipIf(!existsSync('/proc/locks')).for(['its path', 'a link'])('an open file, reached by %s', (way) => {
  async function expectLockToSurvive(open, disturb) {
    const first = await open(box.path)
    onTestFinished(() => first.close())
    const link = join(box.folder, 'link.db')
    symlinkSync(box.path, link)
    await disturb(way === 'a link' ? link : box.path)
    expect([isLocked(box.path), isLocked(`${box.path}-shm`)]).toEqual([true, true])
  }

  test.for(Object.entries(OPENERS))('keeps its lock when a second %s comes and goes', ([, open]) =>
    expectLockToSurvive(open, async (path) => (await open(path)).close()),
  )

  test('keeps its lock when a second buffer repairs an index that was cut short', () =>
    expectLockToSurvive(OPENERS.buffer, async (path) => {
      const second = await OPENERS.buffer(path)
      execFileSync(process.execPath, ['--eval', 'fs.truncateSync(process.argv[1])', `${box.path}-shm`])
      expect(second.use(({ buffer }) => buffer.size())).toBeGreaterThanOrEqual(2)
      second.close()
    }))

  test('keeps its lock when a command copies it', () =>
    expectLockToSurvive(OPENERS.buffer, (path) => openCopy(path).close()))

  test('keeps its lock when it is mistaken for an export', () =>
    expectLockToSurvive(OPENERS.buffer, (path) =>
      expect(writeExport(path, '[]')).rejects.toThrow('not an earlier export'),
    ))

  test('keeps its lock when it is mistaken for a manifestFile', () =>
    expectLockToSurvive(OPENERS.buffer, async (manifestFile) => {
      const warnings = []
      await new Garner({
        bufferPath: ':memory:',
        manifestFile,
        logger: { warn: (text) => warnings.push(text) },
      }).close()
      expect(warnings).toEqual([expect.stringContaining('database')])
    }))
})

/** Runs a statement as a command would: in a process of its own, which deletes the log if nobody holds a lock. */
function runElsewhere(path, sql) {
  const contents = `import { openDatabase } from './src/storage/sqlite'
    openDatabase(process.argv[2]).exec(process.argv[3]).close()`
  const outfile = join(box.folder, 'run.mjs')
  buildSync({ stdin: { contents, resolveDir: '.' }, bundle: true, platform: 'node', format: 'esm', outfile })
  execFileSync(process.execPath, [outfile, path, sql], { env: { ...process.env, NODE_PATH: 'node_modules' } })
}

test('a server that was opened twice sees a key that another process revokes', async () => {
  const options = { db: box.path, adminKey: ADMIN_KEY }
  const old = await createApp(options)
  const app = await createApp(options)
  onTestFinished(() => app.close())
  await old.close()
  const headers = { authorization: `Bearer ${ADMIN_KEY}` }
  const ask = async () => (await app.fetch(new Request('http://garner.test/v1/account', { headers }))).status
  runElsewhere(box.path, 'UPDATE service_keys SET name = name')
  expect([await ask(), existsSync(`${box.path}-wal`)]).toEqual([200, true])
  runElsewhere(box.path, 'UPDATE service_keys SET revoked_at = 1')
  expect(await ask()).toBe(401)
})
