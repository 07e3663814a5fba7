import { readdirSync, writeFileSync } from 'node:fs'
import { expect, test, vi } from 'vitest'
import { openDatabase } from '../../../src/storage/sqlite'
import { useSandbox } from './sandbox'
import { ids, MODEL, manifest, scriptedBackend, start } from './support'

const box = useSandbox()

async function serving(options = {}) {
  const backend = scriptedBackend()
  const started = start(box.path, { backend, ...options })
  const version = () => started.background.getManifest(...MODEL)?.manifest_version
  expect(version()).toBeUndefined()
  started.record('a')
  await started.background.flush()
  expect(version()).toBe('v1')
  return { ...started, backend, version }
}

test('an instance that records nothing creates no file', async () => {
  const { background } = start(undefined)
  await background.ready()
  background.getManifest(...MODEL)
  await background.close()
  expect(readdirSync(box.folder)).toEqual([])
})

test('refreshes when the interval has passed on a clock that may jump either way', async () => {
  let time = 1e12
  const { background, backend, version } = await serving({ now: () => time })
  const first = background.getManifest(...MODEL)
  await background.flush()
  expect(backend.fetches).toBe(1)
  time += 300_000
  await background.flush()
  expect(backend.fetches).toBe(2)
  expect(background.getManifest(...MODEL)).toBe(first)
  backend.current = manifest('v2')
  time -= 1e9
  await background.close()
  expect(version()).toBe('v2')
})

test('refreshes by itself', async () => {
  const { background, backend, version } = await serving({ manifestRefreshIntervalMs: 20 })
  backend.current = manifest('v2')
  await vi.waitFor(() => expect(version()).toBe('v2'), 10_000)
  await background.close()
})

test('with the interval off, refreshes only what the service names', async () => {
  let time = 0
  const { background, backend, version } = await serving({ manifestRefreshIntervalMs: 0, now: () => time })
  backend.current = manifest('v2')
  time += 1e9
  await background.flush()
  expect(version()).toBe('v1')
  backend.changed.push({ provider: MODEL[0], model: MODEL[1] })
  await background.close()
  expect(version()).toBe('v2')
})

test.each([{ ...manifest('v2'), cache_train: 7 }, manifest('v2', 'openai', 'other'), '<html>'])(
  'the stale manifest outlives a bad one (%#)',
  async (bad) => {
    const { background, backend, version, warnings } = await serving()
    backend.current = bad
    backend.changed.push({ provider: MODEL[0], model: MODEL[1] })
    await background.close()
    expect([version(), warnings.length]).toEqual(['v1', 1])
  },
)

test('the next start is served from disk, unless that copy is damaged', async () => {
  await (await serving()).background.close()
  const restart = async () => {
    const { background, warnings } = start(box.path, { backend: scriptedBackend() })
    await background.ready()
    const found = [background.getManifest(...MODEL)?.manifest_version, warnings.length]
    await background.close()
    return found
  }
  expect(await restart()).toEqual(['v1', 0])
  openDatabase(box.path).exec("UPDATE buffer_manifests SET body = '{'").close()
  expect(await restart()).toEqual([undefined, 1])
})

test.each(['utf8', 'utf16le', 'utf16be'])('manifestFile may be %s with a byte-order mark', async (encoding) => {
  const bytes = Buffer.from(`\uFEFF${JSON.stringify(manifest('pinned'))}`, encoding === 'utf8' ? 'utf8' : 'utf16le')
  writeFileSync(box.path, encoding === 'utf16be' ? bytes.swap16() : bytes)
  const { background, warnings } = start(':memory:', { manifestFile: box.path })
  expect([background.getManifest(...MODEL)?.manifest_version, warnings]).toEqual(['pinned', []])
  await background.close()
})

test('tracks a bounded number of models', async () => {
  const { background, backend } = await serving()
  for (const model of ids(5000)) background.getManifest('openai', model)
  await background.close()
  expect(backend.fetches).toBe(1 + 256)
})
