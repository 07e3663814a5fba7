import { lstatSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { sqliteMemoStorage } from 'garner-llm'
import { expect, onTestFinished, test, vi } from 'vitest'
import { openStore } from '../../src/service/database/open'
import { findTemporaryBufferPath } from '../../src/storage/paths'
import { Storage } from '../../src/storage/storage'
import { checkStorage } from '../../src/tools/cli/doctor/machine'
import { writeExport } from '../../src/tools/cli/manifest/export-file'
import { unsent, useSandbox } from '../sdk/sync/sandbox'

const box = useSandbox()
const at = (name) => join(box.folder, name)
const link = (name, target) => symlinkSync(target, at(name))

function open(path) {
  const warn = vi.fn()
  const storage = new Storage(path, 100, warn)
  onTestFinished(() => storage.close())
  return { storage, warn, append: (body) => storage.use(({ buffer }) => buffer.append([body])) }
}

const WRITERS = {
  async buffer(path) {
    const { append, warn } = open(path)
    append('1')
    expect(warn).not.toHaveBeenCalled()
  },
  async memo(path) {
    const memo = sqliteMemoStorage(path)
    await memo.set('key', 'answer', 60)
    await memo.close()
  },
  server: async (path) => (await openStore(path, () => {})).close(),
}

/** Each makes links that lead to volume/data/real.db, and gives the path to use. */
const LAYOUTS = {
  'a file in a missing folder'() {
    link('link.db', at('volume/data/real.db'))
    return at('link.db')
  },
  'a missing folder'() {
    link('folder', 'volume/data')
    return at('folder/real.db')
  },
  'a relative link in a linked folder'() {
    mkdirSync(at('volume/links'), { recursive: true })
    link('volume/links/next.db', '../data/real.db')
    link('folder', 'volume/links')
    link('link.db', 'folder/../links/next.db')
    return at('link.db')
  },
}

const COMBINATIONS = Object.keys(WRITERS).flatMap((writer) => Object.keys(LAYOUTS).map((layout) => [writer, layout]))

test.for(COMBINATIONS)('the %s makes a private file behind a link to %s', async ([writer, layout]) => {
  await WRITERS[writer](LAYOUTS[layout]())
  const { mode, size } = statSync(at('volume/data/real.db'))
  expect([mode & 0o777, size > 0]).toEqual([0o600, true])
})

test('a corrupt file is set aside where it lies, and the link stays', () => {
  mkdirSync(at('volume'))
  writeFileSync(at('volume/real.db'), 'not a database '.repeat(500))
  link('link.db', 'volume/real.db')
  const { append, warn } = open(at('link.db'))
  append('1')
  expect(warn.mock.calls).toEqual([[expect.stringContaining('real.db is corrupt')]])
  expect(readdirSync(at('volume'))).toContainEqual(expect.stringMatching(/corrupt-\w+$/))
  expect([lstatSync(at('link.db')).isSymbolicLink(), unsent(at('volume/real.db'))]).toEqual([true, 1])
})

test.for(['', '-wal', '-shm'])('unsent events outlive the deletion of real.db%s behind a link', (suffix) => {
  link('link.db', 'real.db')
  const { storage, append, warn } = open(at('link.db'))
  append('1')
  const before = storage.current
  rmSync(at(`real.db${suffix}`))
  append('2')
  expect(storage.current === before).toBe(false)
  const bodies = storage.use(({ buffer }) => buffer.unsent())
  expect([new Set(bodies), warn.mock.calls]).toEqual([new Set(['1', '2']), []])
})

test('a link that is pointed elsewhere takes the unsent events along', () => {
  link('link.db', 'first.db')
  const { append } = open(at('link.db'))
  append('1')
  rmSync(at('link.db'))
  link('link.db', 'second.db')
  append('2')
  expect(unsent(at('second.db'))).toBe(2)
})

test.for(['link.db', 'missing/../link.db'])('a link back to itself, as %s, gives way to a temporary file', (target) => {
  link('link.db', target)
  const { append, warn } = open(at('link.db'))
  append('1')
  expect(warn.mock.calls).toEqual([[expect.stringMatching(/Cannot use .*link/)]])
  expect(unsent(findTemporaryBufferPath(at('link.db')))).toBe(1)
  expect(checkStorage(at('link.db'), true).status).toBe('fault')
})

test("doctor judges the folder of a link's target", () => {
  writeFileSync(at('a-file'), '')
  link('link.db', 'a-file/real.db')
  expect(checkStorage(at('link.db'), true)).toMatchObject({ status: 'fault', detail: expect.stringContaining('write') })
})

test('an export goes through a link to a file not yet made', async () => {
  link('link.json', 'real.json')
  await writeExport(at('link.json'), '[]')
  expect([lstatSync(at('link.json')).isSymbolicLink(), readFileSync(at('real.json'), 'utf8')]).toEqual([true, '[]'])
})
