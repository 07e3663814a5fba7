import { existsSync, readFileSync } from 'node:fs'
import { sqliteMemoStorage } from 'garner-llm'
import { expect, onTestFinished, test } from 'vitest'
import { openDatabase } from '../../../../src/storage/sqlite'
import { useSandbox } from '../../sync/sandbox'

const box = useSandbox()
const isOnDisk = (text) =>
  [box.path, `${box.path}-wal`].some((file) => existsSync(file) && readFileSync(file).includes(text))

/** Another connection stays attached, so that closing the store does not remove the log. */
async function holdingASecret(options = {}) {
  const store = sqliteMemoStorage(box.path, options)
  await store.set('a', 'a diagnosis', 60)
  const other = openDatabase(box.path)
  other.exec('SELECT count(*) FROM memo_answers')
  onTestFinished(() => store.close().then(() => void other.close()))
  expect(isOnDisk('a diagnosis')).toBe(true)
  return { store, other }
}

test.each(['delete', 'clear'])(
  '%s waits for a reader, and then leaves no text in the file or its log',
  async (method) => {
    const { store, other } = await holdingASecret()
    other.exec('BEGIN; SELECT count(*) FROM memo_answers')
    setTimeout(() => other.exec('COMMIT'), 30)
    await store[method]('a')
    expect(isOnDisk('a diagnosis')).toBe(false)
  },
)

test('answers that make room leave the disk, at the latest when the store is closed', async () => {
  const { store } = await holdingASecret({ maxBytes: 20 })
  await store.set('b', 'a prognosis', 60)
  expect(isOnDisk('a diagnosis')).toBe(false)
  await store.set('c', 'a treatment', 60)
  await store.close()
  expect(isOnDisk('a prognosis')).toBe(false)
})

test('a deleted answer leaves no copy on a page that it was moved from', async () => {
  const { store } = await holdingASecret()
  let seed = 1
  const random = () => {
    seed = (seed * 48_271) % 2_147_483_647
    return seed / 2_147_483_647
  }
  const keys = Array.from({ length: 300 }, (_, index) => `<${index}>`)
  for (const key of keys) await store.set(key, `${key}secret`.repeat(5 + random() * random() * 250), 60)
  while (keys.length > 0) {
    const [key] = keys.splice(Math.floor(random() * keys.length), 1)
    await store.delete(key)
    expect(isOnDisk(`${key}secret`)).toBe(false)
  }
})
