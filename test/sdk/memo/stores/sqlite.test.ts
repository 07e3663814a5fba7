import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import { sqliteMemoStorage } from 'garner-llm'
import { afterEach, expect, test, vi } from 'vitest'
import { openDatabase } from '../../../../src/storage/sqlite'
import { query, useSandbox } from '../../sync/sandbox'
import { ENTRY } from './support'

const box = useSandbox()
const opened = []
afterEach(async () => {
  vi.useRealTimers()
  await Promise.all(opened.splice(0).map((handle) => handle.close()))
})

function closedAfterwards(handle) {
  opened.push(handle)
  return handle
}
const open = (options = {}, path = box.path) => closedAfterwards(sqliteMemoStorage(path, options))
const otherConnection = () => closedAfterwards(openDatabase(box.path))
const storedKeys = () => JSON.parse(query(box.path, 'SELECT json_group_array(key) FROM memo_answers')).sort()

test('a wrong argument is named', () => {
  for (const path of [undefined, '', ':memory:']) expect(() => sqliteMemoStorage(path)).toThrow('path must name a file')
  for (const maxBytes of [0, 1.5, '1']) expect(() => open({ maxBytes })).toThrow('maxBytes must be')
  expect(() => open(1000)).toThrow('options must be an object')
})

test('close stores what is waiting, and the next store finds it until it is deleted', async () => {
  const first = open()
  first.set('a', ENTRY, 60)
  await first.close()
  await expect(first.get('a')).rejects.toThrow('it has been closed')

  const second = open()
  expect(JSON.stringify(await second.get('a'))).toBe(JSON.stringify(ENTRY))
  await second.delete('a')
  expect(await second.get('a')).toBeUndefined()
})

test('the file and its folder are made on first use, for their owner only', async () => {
  const path = join(box.folder, 'new', 'answers.db')
  const store = open({}, path)
  expect(existsSync(dirname(path))).toBe(false)
  await store.set('a', ENTRY, 60)
  const modes = [dirname(path), path, `${path}-wal`, `${path}-shm`].map((name) => statSync(name).mode & 0o777)
  expect(modes).toEqual([0o700, 0o600, 0o600, 0o600])
})

test('an expired answer is a miss, and the next write removes it', async () => {
  vi.useFakeTimers({ toFake: ['Date'] })
  const store = open()
  await store.set('short', ENTRY, 60)
  await store.set('long', ENTRY, 61)
  vi.advanceTimersByTime(60_000)
  expect([await store.get('short'), await store.get('long')]).toEqual([undefined, ENTRY])
  await store.set('new', ENTRY, 60)
  expect(storedKeys()).toEqual(['long', 'new'])
})

test('the oldest answers make room, whichever store wrote them, and one too large evicts nothing', async () => {
  const [one, other] = [open({ maxBytes: 3500 }), open({ maxBytes: 3500 })]
  const text = 'é'.repeat(500)
  for (const key of ['a', 'b', 'c', 'a', 'a']) await one.set(key, text, 60)
  await other.set('d', text, 60)
  await other.set('huge', text.repeat(4), 60)
  expect(storedKeys()).toEqual(['a', 'c', 'd'])
})

test('clear leaves no answer in the files', async () => {
  const store = open()
  await Promise.all(Array.from({ length: 250 }, (_, index) => store.set(`${index}`, 'confidential', 60)))
  await store.clear()
  expect(storedKeys()).toEqual([])
  await store.close()
  for (const name of readdirSync(box.folder))
    expect(readFileSync(join(box.folder, name)).includes('confidential')).toBe(false)
})

test('a corrupt row is a miss', async () => {
  const store = open()
  await store.set('a', ENTRY, 60)
  otherConnection().exec(`UPDATE memo_answers SET body = '{"ver'`)
  expect(await store.get('a')).toBeUndefined()
})

async function newerFile() {
  const store = open()
  await store.set('a', ENTRY, 60)
  await store.close()
  otherConnection().exec("UPDATE memo_meta SET value = 2 WHERE key = 'format'").close()
}

test.each([
  ['it was written by a newer version of Garner, in format 2', newerFile],
  ['file is not a database', () => writeFileSync(box.path, 'Notes that must survive.\n'.repeat(50))],
])('a file is left alone when %s', async (reason, makeFile) => {
  await makeFile()
  const before = readFileSync(box.path)
  const store = open()
  for (const attempt of [() => store.get('a'), () => store.set('a', 1, 60), store.clear])
    await expect(attempt()).rejects.toThrow(`the memo file ${box.path} cannot be used: ${reason}`)
  await store.close()
  expect(readFileSync(box.path).equals(before)).toBe(true)
})

test("under another's lock reads go on, the event loop turns, and writes land in order afterwards", async () => {
  vi.useFakeTimers({ toFake: ['performance'] })
  const store = open()
  await store.set('old', ENTRY, 60)
  const holder = otherConnection().exec('BEGIN IMMEDIATE')
  const writes = [store.set('dropped', ENTRY, 60), store.set('kept', ENTRY, 60)]
  await setTimeout(20)
  expect(await store.get('old')).toEqual(ENTRY)
  holder.exec('COMMIT')
  await Promise.all([...writes, store.delete('dropped')])
  expect(storedKeys()).toEqual(['kept', 'old'])
})

test('writes give up together on a lock that is never released', async () => {
  vi.useFakeTimers({ toFake: ['performance'] })
  const store = open()
  await store.set('old', ENTRY, 60)
  otherConnection().exec('BEGIN IMMEDIATE')
  const writes = [store.set('a', ENTRY, 60), store.delete('old')]
  vi.advanceTimersByTime(5001)
  await Promise.all(writes.map((write) => expect(write).rejects.toThrow('database is locked')))
})
