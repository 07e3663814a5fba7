import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import { Garner } from 'garner-llm'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { startServer } from '../../src/server'
import { startProxy } from '../../src/tools/proxy'
import { userEnv } from '../package/support'
import { startVendorSimulator } from '../support/vendor'

const IMPORT = ['--import', 'garner-llm/register']
const REQUIRE = ['--require', 'garner-llm/register']

/** The package with its real `exports`, under node_modules so that it finds the vendors' SDKs. */
let root = ''

beforeAll(async () => {
  mkdirSync('node_modules/.cache', { recursive: true })
  root = mkdtempSync(resolve('node_modules/.cache/preload-'))
  const folder = join(root, 'node_modules/garner-llm')
  const entryPoints = ['src/index.ts', 'src/register.ts']
  const common = {
    entryPoints,
    outdir: join(folder, 'dist'),
    bundle: true,
    packages: 'external',
    platform: 'node',
  } as const
  await build({ ...common, format: 'esm' })
  await build({ ...common, format: 'cjs', outExtension: { '.js': '.cjs' }, define: { 'import.meta.url': 'undefined' } })
  writeFileSync(join(folder, 'package.json'), readFileSync('package.json'))
  return () => rmSync(root, { recursive: true, force: true })
})

const IMPORTS = {
  mjs: `import Anthropic from '@anthropic-ai/sdk'; import { createRequire } from 'node:module'
    const require = createRequire(import.meta.url); const load = (name) => import(name)`,
  cjs: `const Anthropic = require('@anthropic-ai/sdk'); const load = require`,
}
const SET_UP = `
  const client = (options) => new Anthropic({ apiKey: 'k', baseURL: process.env.VENDOR, maxRetries: 0, ...options })
  const params = (text) => ({
    model: 'claude-sonnet-4-6', max_tokens: 10, system: 'a'.padEnd(20000, '.'), messages: [{ role: 'user', content: text }],
  })
  const ask = (text, options) => client(options).messages.create(params(text))
  const ownGarner = async (options) => new (await load('garner-llm')).Garner({ bufferPath: 'own.db', ...options })`

async function summarize(options) {
  const g = new Garner(options)
  await g.flush()
  return g.telemetry.getSummary().finally(() => g.close())
}

/** Runs a program that ends by itself, and gives what the vendor saw and what each Garner stored. */
async function run(flags, kind, body, { config = {} as unknown, env = (_: string) => ({}) } = {}) {
  const vendor = await startVendorSimulator()
  onTestFinished(() => vendor.close())
  const cwd = mkdtempSync(join(root, 'app-'))
  const content = typeof config === 'string' ? config : JSON.stringify({ bufferPath: 'g.db', ...(config as object) })
  writeFileSync(join(cwd, 'garner.config.json'), content)
  writeFileSync(join(cwd, 'package.json'), '{}')
  writeFileSync(join(cwd, `main.${kind}`), `${IMPORTS[kind]}${SET_UP}\nasync function main() { ${body} }\nmain()`)
  const variables = { ...process.env, ...userEnv(cwd), VENDOR: vendor.url, ...env(vendor.url) }
  const output = await promisify(execFile)(process.execPath, [...flags, `main.${kind}`], { cwd, env: variables })
  return {
    ...output,
    preload: await summarize({ bufferPath: join(cwd, 'g.db') }),
    own: await summarize({ bufferPath: join(cwd, 'own.db') }),
    marked: vendor.calls.map(({ request }) => JSON.stringify(request).includes('cache_control')),
    billed: vendor.calls.reduce((sum, { bill }) => sum + (bill?.cost?.input ?? 0) + (bill?.cost?.output ?? 0), 0),
  }
}

test.for([
  [IMPORT, 'mjs'],
  [IMPORT, 'cjs'],
  [REQUIRE, 'mjs'],
  [[...IMPORT, ...REQUIRE], 'cjs'],
])('with %j, a .%s program is cached and counted as billed', async ([flags, kind]) => {
  const body = `
    await ask('one')
    await client().messages.stream(params('two')).finalMessage()
    const { OpenAI } = await load('openai')
    await new OpenAI({ apiKey: 'k', baseURL: process.env.VENDOR }).responses.create({ model: 'gpt-6-sol', input: 'Hi' })
    console.log((await fetch(process.env.VENDOR + '/other')).status)`
  const { stdout, stderr, preload, marked, billed } = await run(flags, kind, body)
  expect({ stdout, stderr, marked }).toEqual({ stdout: '404\n', stderr: '', marked: [true, true, false] })
  expect(preload.calls).toBe(3)
  expect(preload.cost_usd).toBeCloseTo(billed, 8)
})

test.for([IMPORT, REQUIRE])('%s in NODE_OPTIONS covers threads, and children in other folders', async (flags) => {
  const body = `
    const { Worker, isMainThread } = require('node:worker_threads')
    await ask('one')
    if (process.send) return process.exit()
    if (!isMainThread) return
    const self = require('node:path').resolve('main.mjs')
    new Worker(self).on('exit', () => require('node:child_process').fork(self, { cwd: '..' }))`
  const env = () => ({ NODE_OPTIONS: flags.join(' ') })
  const { stderr, preload, marked } = await run([], 'mjs', body, { config: { mode: 'observe' }, env })
  expect({ stderr, marked, calls: preload.calls }).toEqual({ stderr: '', marked: [false, false, false], calls: 3 })
})

test.for([
  [IMPORT, 'mjs'],
  [IMPORT, 'cjs'],
  [REQUIRE, 'mjs'],
])("with %j, a .%s program's own Garner keeps its calls, and each counts once", async ([flags, kind]) => {
  const body = `
    const g = await ownGarner({ mode: 'observe' })
    const send = (p) => client().messages.create(p)
    await g.call(params('call'), send)
    for await (const _ of (await g.call({ ...params('stream'), stream: true }, send)).response);
    await g.call(params('loop'), async (p) => (await send(p)) && ask('second step'))
    await g.call(params('both'), (p) => client({ fetch: g.fetch }).messages.create(p))
    await ask('fetch', { fetch: g.fetch })
    await ask('wrapped', { fetch: g.wrapFetch(fetch) })
    await ask('plain')
    globalThis.fetch = g.fetch
    await ask('global')`
  const { stderr, preload, own, marked, billed } = await run(flags, kind, body)
  expect({ stderr, preload: preload.calls, own: own.calls }).toEqual({ stderr: '', preload: 1, own: 8 })
  expect(marked).toEqual([...Array(7).fill(false), true, false])
  expect(own.cost_usd + preload.cost_usd).toBeCloseTo(billed, 8)
})

test("a ping of the program's own Garner is no call of the preload's", async () => {
  const body = `
    let time = Date.now()
    const g = await ownGarner({ now: () => time })
    const send = (p) => client().messages.create(p)
    const request = { ...params('one'), system: 'a'.padEnd(400000, '.') }
    for (let turn = 0; turn < 12; turn++) {
      await g.call(request, send, { keepWarm: send })
      request.messages = [...request.messages, { role: 'assistant', content: 'Yes' }, { role: 'user', content: 'On' }]
      for (let step = 0; step < 14; step++) { time += 30000; await g.flush() }
    }`
  const { preload, marked } = await run(IMPORT, 'cjs', body)
  expect(marked.length).toBeGreaterThan(12)
  expect(preload.calls).toBe(0)
})

test.for([[[]], [IMPORT]])("with %j, Garner's proxy stays out of a program's own calls", async ([flags]) => {
  const vendor = await startVendorSimulator()
  const garner = new Garner({ bufferPath: ':memory:' })
  const proxy = await startProxy({ garner, upstreams: { anthropic: vendor.url } })
  onTestFinished(async () => void (await Promise.all([proxy.close(0), garner.close(), vendor.close()])))
  const body = `
    const g = await ownGarner({ maxMarkers: 0 })
    const anthropic = client()
    await Promise.all([
      g.call(params('call'), (sent) => anthropic.messages.create(sent)),
      g.call(params('stream'), (sent) => anthropic.messages.stream(sent)).then(({ response }) => response.done()),
      ask('fetch', { fetch: g.fetch }),
      anthropic.messages.create(params('plain')),
    ])
    await anthropic.messages.create(params('plain'))`
  const env = () => ({ VENDOR: `${proxy.url}/anthropic`, GARNER_PROXY_URL: proxy.url })
  const { own, preload } = await run(flags, 'mjs', body, { env })
  await garner.flush()
  expect([own.calls, preload.calls, (await garner.telemetry.getSummary()).calls]).toEqual([3, 0, 2])
  const sent = vendor.calls.map(({ request }) => JSON.stringify(request))
  expect(sent.map((text) => text.includes('cache_control'))).toEqual(sent.map((text) => text.includes('plain')))
})

test("a request to Garner's proxy is left to the proxy, and any other is not", async () => {
  const left = await run(IMPORT, 'mjs', `await ask('one')`, { env: (url) => ({ GARNER_PROXY_URL: url }) })
  expect([left.marked, left.preload.calls]).toEqual([[false], 0])
  const taken = await run(IMPORT, 'mjs', `await ask('one')`, {
    env: () => ({ GARNER_PROXY_URL: 'http://127.0.0.1:1' }),
  })
  expect([taken.marked, taken.preload.calls]).toEqual([[true], 1])
})

test('GARNER_DISABLED wins over the file', async () => {
  const options = { config: { enabled: true }, env: () => ({ GARNER_DISABLED: '1' }) }
  const { marked, preload } = await run(IMPORT, 'mjs', `await ask('one')`, options)
  expect([marked, preload.calls]).toEqual([[false], 0])
})

test('with a wrong file, the program runs without Garner, after one warning', async () => {
  const config = '{ "bufferPath": "g.db",\n  "mod": "observe" }'
  const { stderr, preload, marked } = await run([...IMPORT, ...REQUIRE], 'mjs', `await ask('one')`, { config })
  expect(stderr).toMatch(/^garner: Garner is off, .*garner\.config\.json:2:3: mod is not .* Did you mean "mode"\?\n$/)
  expect([marked, preload.calls]).toEqual([[false], 0])
})

test('a short program sends its events to the server before it ends, with the default tags', async () => {
  const server = await startServer({ db: ':memory:' })
  onTestFinished(() => server.close())
  const remote = { baseUrl: server.url, apiKey: server.createdAdminKey, bufferPath: ':memory:' }
  await run(IMPORT, 'mjs', `await ask('one')`, { config: { ...remote, defaults: { tags: { team: 'a' } } } })
  const g = new Garner(remote)
  onTestFinished(() => g.close())
  expect((await g.telemetry.getCostBreakdown()).cost_breakdown).toMatchObject([{ tags: { team: 'a' }, calls: 1 }])
})
