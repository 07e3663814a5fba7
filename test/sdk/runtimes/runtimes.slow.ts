import { cpSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { Garner } from 'garner-llm'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { expectLearned, INSTALL_MS, run, scratchFolder, userEnv } from '../../package/support'
import { HOUR, MINUTE } from '../../tools/simulator/support'
import { KEY, startMock } from '../sync/remote/support'
import { buildPackage, createApp, findProgram, installRuntimes } from './install'
import { expectMarkedAndCounted, findFreePort, OFFLINE, PATIENCE, startProgram, startWorld } from './support'
import { type Bundle, bundleWorker, startWorker } from './workerd'

const MODES = ['embedded', 'remote']
const scratch = scratchFolder()
const prepareApp = (name) => createApp(name, join(scratch.path, name), join(scratch.path, 'package'))

beforeAll(() => Promise.all([installRuntimes(), buildPackage(join(scratch.path, 'package'))]), INSTALL_MS)
afterAll(scratch.remove)

/** Nothing is flushed, so a server gets its events from Garner's own timers. */
async function expectServes(folder, command, mode, moreEnv = {}) {
  const { vendor, env, readSummary } = await startWorld(mode)
  const program = await startProgram(folder, command, { ...env, ...moreEnv })
  for (const question of ['Who?', 'When?', 'Why?']) await program.post(question)
  await expectMarkedAndCounted(vendor, readSummary ?? program.get, 3)
  expect(program.readOutput()).not.toContain('garner:')
  if (mode === 'remote') return
  const home = join(env.HOME, '.garner')
  const onNode = new Garner({
    bufferPath: join(
      home,
      readdirSync(home).find((name) => name.endsWith('.db')),
    ),
  })
  onTestFinished(() => onNode.close())
  expect(await onNode.telemetry.getSummary()).toMatchObject({ calls: 3 })
}

describe('Cloudflare Workers', () => {
  let recipe: Bundle
  let probe: Bundle
  beforeAll(async () => {
    const app = prepareApp('worker')
    recipe = await bundleWorker(app, 'worker.ts')
    probe = await bundleWorker(app, 'probe.ts')
  })

  test('the bundle has no optimizer, SQL or price package', () => {
    const fromGarner = probe.inputs.filter((path) => path.includes('garner-llm'))
    expect(fromGarner).toEqual(['node_modules/garner-llm/dist/workerd.js'])
    expect(probe.inputs.filter((path) => /kysely|sqlite|genai-prices|undici/.test(path))).toEqual([])
    expect(probe.code.match(/CREATE TABLE|INSERT INTO|PRAGMA|src\/(optimizer|service)\/\S+/gi)).toBeNull()
  })

  // Timers are numbers at the first date, and Node's objects at the second.
  describe.for(['2025-09-15', '2026-12-01'])('as of %s', (date) => {
    test('waitUntil delivers, for successive and concurrent requests', async () => {
      const { vendor, env, readSummary } = await startWorld('remote')
      const worker = await startWorker(recipe.code, env, date)
      for (let calls = 1; calls <= 3; calls++) {
        await worker.post(`Question ${calls}`)
        await expect.poll(async () => (await readSummary()).calls, PATIENCE).toBe(calls)
      }
      await Promise.all(Array.from({ length: 30 }, (_, index) => worker.post(`At once ${index}`)))
      await expectMarkedAndCounted(vendor, readSummary, 33)
      expect(worker.readOutput()).not.toMatch(/garner:|warning|error|exception/i)
    })

    test('a flush that ends with its request loses nothing, and does not block the next', async () => {
      const { env } = await startWorld('embedded')
      const server = await startMock(async ({ path }, response) => {
        if (path !== '/hold') return
        await vi.waitUntil(() => server.to('/v1/ingest').length > 0, PATIENCE)
        response.end()
      })
      const worker = await startWorker(probe.code, { ...env, GARNER_BASE_URL: server.url, GARNER_API_KEY: KEY }, date)
      await worker.post('ask abandon')
      server.answer = undefined
      expect(await worker.post('ask flush')).toEqual({ result: 0, warnings: [] })
      expect(new Set(server.accepted).size).toBe(2)
    })
  })

  test("one request's stalled answer does not hold up another's events", async () => {
    const { env } = await startWorld('embedded')
    const server = await startMock(({ path }, response, asUsual) =>
      path === '/hold' ? response.writeHead(200, { 'content-type': 'application/json' }).write('{') : asUsual(),
    )
    const worker = await startWorker(
      probe.code,
      { ...env, GARNER_BASE_URL: server.url, GARNER_API_KEY: KEY },
      '2026-12-01',
    )
    // Both requests last for minutes, and the test ends first.
    worker.post('stall').catch(() => {})
    await vi.waitUntil(() => server.to('/stalled').length > 0, PATIENCE)
    worker.post('ask flushPatiently').catch(() => {})
    await expect.poll(() => server.accepted.length, PATIENCE).toBe(1)
  })

  test('without a server, calls are marked, and each message names Garner', async () => {
    const { vendor, env } = await startWorld('embedded')
    const worker = await startWorker(probe.code, env, '2026-12-01')
    const message = expect.stringContaining('Garner cannot run embedded on Cloudflare Workers')
    expect(await worker.post('ask flush summary')).toEqual({
      result: { message, isGarnerError: true },
      warnings: [message],
    })
    expect(JSON.stringify(vendor.calls[0].request)).toContain('"cache_control"')
    expect((await worker.post('sqlite')).result.message).toMatch(/^Garner: sqliteMemoStorage is not available/)
  })
})

describe.for([
  ['bun', 'run', '--no-install'],
  [
    'deno',
    'run',
    '--cached-only',
    '--allow-net=127.0.0.1',
    '--allow-env',
    '--allow-read',
    '--allow-write',
    '--allow-sys',
  ],
])('%s', ([name, ...flags]) => {
  const command = [findProgram(name), ...flags, 'server.ts']
  let app: string
  beforeAll(() => {
    app = prepareApp(name)
    cpSync(new URL('../../package/app', import.meta.url), app, { recursive: true })
  })

  test.for(MODES)('markers arrive and events are counted, %s', (mode) => expectServes(app, command, mode))

  test('an embedded job learns, and its process ends', async () => {
    const [startMs, pauseMs] = [Date.now() - 24 * HOUR, 10 * MINUTE]
    const { vendor, env } = await startWorld('embedded', { now: () => startMs + vendor.calls.length * pauseMs })
    const settings = JSON.stringify({ vendorUrl: vendor.url, startMs, pauseMs, options: {} })
    const { stdout, stderr } = await run(app, command[0], [...flags, 'main.mjs', settings], { ...userEnv(app), ...env })
    const warnings = stderr.split('\n').filter(Boolean)
    expectLearned({ ...JSON.parse(stdout), warnings, bills: vendor.calls.map(({ bill }) => bill) })
  })

  test('a proxy never gets a key that was to stay on this machine', async () => {
    const { env } = await startWorld('remote')
    const proxy = await startMock()
    const program = await startProgram(app, command, { ...env, HTTP_PROXY: proxy.url })
    expect(await program.get()).toMatchObject({ calls: 0 })
    expect(proxy.requests).toEqual([])
  })

  test('a server that is down is reported with the cause', async () => {
    const { env } = await startWorld('remote')
    const GARNER_BASE_URL = `http://127.0.0.1:${await findFreePort()}`
    const program = await startProgram(app, command, { ...env, GARNER_BASE_URL })
    await program.post('Who?')
    await expect.poll(program.readOutput, PATIENCE).toMatch(/garner: .*The connection to \S+ failed \(.*refused/i)
  })
})

test('the entry for other edge runtimes needs no module of Node, and names Garner', async () => {
  const path = join(scratch.path, 'package/dist/unsupported.js')
  const entry = await import(path)
  expect(readFileSync(path, 'utf8')).not.toMatch(/^import /m)
  expect(Object.keys(entry).sort()).toEqual(Object.keys(await import('garner-llm')).sort())
  expect(() => new entry.Garner()).toThrow(/^Garner does not run in this edge runtime/)
})

describe('Next.js standalone, copied elsewhere', () => {
  const deployed = join(scratch.path, 'deployed')
  beforeAll(async () => {
    const app = prepareApp('next')
    const env = { ...userEnv(app), ...OFFLINE, NODE_ENV: 'production', ANTHROPIC_API_KEY: 'made-up' }
    await run(app, process.execPath, ['node_modules/next/dist/bin/next', 'build'], env)
    cpSync(join(app, '.next/standalone'), deployed, { recursive: true, verbatimSymlinks: true })
    rmSync(app, { recursive: true })
  }, INSTALL_MS)

  test.for(MODES)('markers arrive and events are counted, %s', (mode) =>
    expectServes(deployed, [process.execPath, 'server.js'], mode, { HOSTNAME: '127.0.0.1' }),
  )
})
