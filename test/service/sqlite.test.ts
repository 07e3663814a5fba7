import { fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, expect, test } from 'vitest'
import { wrapSqlite } from '../../src/service/database/sqlite'
import { openDatabase } from '../../src/storage/sqlite'
import { SHORT_LIVED, useScripts } from '../sdk/sync/scripts'
import { event, open, times, trace } from './fixtures'

const script = useScripts('test/service', 'worker')
const folder = mkdtempSync(join(tmpdir(), 'garner-service-'))
afterAll(() => rmSync(folder, { recursive: true }))

async function openFile(path = ':memory:', options = {}) {
  const database = openDatabase(path)
  return { database, ...(await open({ db: wrapSqlite(database), ...options })) }
}

test('eight processes open one new file at once', async () => {
  const path = join(folder, 'race.db')
  openDatabase(path).exec('pragma journal_mode = wal').close()
  const workers = times(8, () => fork(script('worker'), [path], { execArgv: SHORT_LIVED }))
  await Promise.all(workers.map((worker) => once(worker, 'message')))
  for (const worker of workers) worker.send('go')
  const exits = await Promise.all(workers.map((worker) => once(worker, 'exit')))
  expect(exits.map(([code]) => code)).toEqual(times(8, () => 0))
  expect((await (await openFile(path)).service.telemetry.getSummary(1)).calls).toBe(108)
})

test('a newer schema is refused', async () => {
  const { database, db } = await openFile()
  database.exec('insert into service_schema values (99)')
  await expect(open({ db })).rejects.toThrow(/version 99, newer/)
})

test("the handle's owner never finds a transaction open", async () => {
  const { database, service } = await openFile()
  const seen = new Set()
  let working = true
  const work = service
    .ingest(times(300, () => event()))
    .then(service.runDueWork)
    .finally(() => {
      working = false
    })
  while (working) {
    for (let microtask = 0; microtask < 200; microtask++) seen.add(await database.inTransaction)
    await new Promise(setImmediate)
  }
  await work
  expect([...seen]).toEqual([false])
})

test("another process's lock is awaited without blocking", async () => {
  const path = join(folder, 'locked.db')
  const { database, service } = await openFile(path)
  const other = openDatabase(path).exec('begin immediate')
  setTimeout(() => other.exec('commit'), 30)
  expect((await service.ingest([event()])).accepted).toBe(1)
  expect(database.pragma('busy_timeout', { simple: true })).toBe(5000)
})

test('the file stops growing under steady traffic', async () => {
  const { database, service, state } = await openFile(':memory:', { idsKept: 1000, chunkEvents: 500 })
  const pagesAfter = async (batches) => {
    for (let batch = 0; batch < batches; batch++) {
      const moments = times(500, (index) => state.now + (index + 1) * 10_000)
      state.now = moments.at(-1)
      await service.ingest(moments.map((timestamp) => event({ timestamp, trace: trace(timestamp) })))
    }
    return database.pragma('page_count', { simple: true })
  }
  const filled = await pagesAfter(12)
  expect(await pagesAfter(12)).toBeLessThan(filled * 1.05)
})
