import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { compareTexts } from '../../../src/sdk/changes/excerpt'
import { findSources } from '../../../src/sdk/changes/search'
import { FOUND, TEMPLATE, UNCLEAR } from './projects'
import { writeProject } from './support'

const VALUES = [
  ['2026-03-02 09:14:02', '2026-03-02 09:14:31'],
  ['f3a9c1', '7be042'],
  ['/home/ada/shop/north', '/home/ada/shop/south'],
]

async function search(prompt, root, options = {}, values = VALUES) {
  const passages = values.map(([was, now]) => compareTexts(prompt.replace('§', was), prompt.replace('§', now)).passage)
  return findSources(passages, { root, ...options })
}

describe('the source is found', () => {
  test.each(Object.entries(FOUND))('%s', async (_, [prompt, files]) => {
    const { root, marked } = writeProject(files)
    expect(await search(prompt, root)).toEqual(VALUES.map(() => marked))
  })
})

describe('there is no source where', () => {
  test.each(Object.entries(UNCLEAR))('%s', async (_, [prompt, files]) => {
    expect(await search(prompt, writeProject(files).root)).toEqual(VALUES.map(() => null))
  })
})

describe('the project', () => {
  const [prompt] = FOUND['TypeScript: a template literal']
  const find = async (root, options = {}) => (await search(prompt, root, options))[0]

  test('has its links left alone, loops included', async () => {
    const { root, marked } = writeProject({ 'src/desk.ts': TEMPLATE })
    symlinkSync(root, join(root, 'src/loop'))
    symlinkSync(join(root, 'src/desk.ts'), join(root, 'alias.ts'))
    symlinkSync(join(root, 'gone'), join(root, 'broken.ts'))
    expect(await find(root)).toEqual(marked)
  })

  test('is searched without the files and folders that hold the requests', async () => {
    const { root } = writeProject({ 'a.ts': TEMPLATE, 'calls.txt': TEMPLATE, 'saved/1.json': TEMPLATE })
    expect(await find(root)).toBeNull()
    expect(await find(root, { skip: [join(root, 'calls.txt'), join(root, 'saved'), '-'] })).toEqual({
      file: 'a.ts',
      line: 2,
    })
  })

  test("obeys the ignore file at its repository's top", async () => {
    const { root } = writeProject({ '.gitignore': 'app/lib', 'app/a.ts': TEMPLATE, 'app/lib/a.js': TEMPLATE })
    mkdirSync(join(root, '.git'))
    expect(await find(join(root, 'app'))).toEqual({ file: 'a.ts', line: 2 })
  })

  test('may have files in UTF-16', async () => {
    const { root } = writeProject({})
    writeFileSync(join(root, 'a.ts'), `\uFEFF${TEMPLATE.replace('«', '')}`, 'utf16le')
    expect(await find(root)).toEqual({ file: 'a.ts', line: 2 })
  })

  test('gives no source if the time runs out', async () => {
    const copies = Array.from({ length: 200 }, (_, at) => [`test/${at}/a.ts`, TEMPLATE])
    const { root } = writeProject({ 'a.ts': TEMPLATE, ...Object.fromEntries(copies) })
    expect(await find(root, { timeoutMs: 0 })).toBeNull()
  })
})
