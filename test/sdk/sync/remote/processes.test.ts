import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { request } from 'node:http'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { buildSync } from 'esbuild'
import { expect, onTestFinished, test, vi } from 'vitest'
import { loadSqlite } from '../../../../src/storage/sqlite'
import { findPostgres, freshDatabase } from '../../../support/services'
import { unsent, useSandbox } from '../sandbox'
import { SHORT_LIVED, useScripts } from '../scripts'
import { connect, KEY, refuse, serve, startMock } from './support'

const box = useSandbox()
const script = useScripts('test/sdk/sync/remote', 'worker', 'replica')
const postgresUrl = await findPostgres()
const NAMES = ['a', 'b', 'c', 'd']

function startWorker(server, args, env = {}, path = script('worker')) {
  const running = promisify(execFile)(process.execPath, [...SHORT_LIVED, path, ...args], {
    env: { HOME: box.folder, GARNER_BASE_URL: server.url, GARNER_API_KEY: KEY, GARNER_BUFFER_PATH: box.path, ...env },
    timeout: 50_000,
  })
  const result = running.then(({ stdout, stderr }) => ({ ...JSON.parse(stdout), stderr }))
  return Object.assign(result, { input: running.child.stdin })
}

async function callsByWorker(server) {
  const { cost_breakdown } = await connect(server).g.telemetry.getCostBreakdown()
  const calls = {}
  for (const row of cost_breakdown) calls[row.tags.name] = (calls[row.tags.name] ?? 0) + row.calls
  return calls
}

test.each([
  ['hangs', () => {}],
  ['asks for a retry later', (_, response) => refuse(response, 429, { 'retry-after': '8' })],
])('a process ends by itself while the server %s, and keeps its event', async (_, answer) => {
  const mock = await startMock(answer)
  const worker = startWorker(mock, ['leave', 'a'])
  await vi.waitFor(() => expect(mock.to('/v1/ingest')).toHaveLength(1), 30_000)
  worker.input.end()
  expect(await worker).toEqual({ warnings: [], stderr: '' })
  expect(unsent(box.path)).toBe(1)
})

test('HTTPS goes through a tunnel that does not hold the process either, and the proxy sees no key', async () => {
  const [proxy, target] = [await startMock(), await startMock()]
  const tunnels = []
  proxy.server.on('connect', ({ url, headers }, socket) => {
    onTestFinished(() => void socket.destroy())
    socket.on('error', () => {}).write('HTTP/1.1 200 OK\r\n\r\n')
    socket.once('data', () => tunnels.push({ url, key: headers.authorization }))
  })
  const { host } = new URL(target.url)
  const worker = startWorker({ url: `https://${host}` }, ['leave', 'a'], { HTTPS_PROXY: proxy.url })
  await vi.waitFor(() => expect(tunnels[0]).toEqual({ url: host, key: undefined }), 30_000)
  worker.input.end()
  expect(await worker).toEqual({ warnings: [], stderr: '' })
})

test("an awaited call holds the process, and the application's fetch keeps its own agent", async () => {
  expect(await startWorker(await startMock(), ['fetch'])).toEqual({ usesOurAgent: false, warnings: [], stderr: '' })
})

test.runIf(loadSqlite().name === 'better-sqlite3')('a bundle with no better-sqlite3 delivers from memory', async () => {
  const outfile = join(box.folder, 'bundle.cjs')
  buildSync({
    entryPoints: ['test/sdk/sync/remote/worker.ts'],
    bundle: true,
    platform: 'node',
    logLevel: 'error',
    outfile,
  })
  const mock = await startMock()
  const run = async (env) => (await startWorker(mock, ['flush', 'a', '6'], env, outfile)).warnings
  expect(await run({})).toEqual([expect.stringMatching(/better-sqlite3.*wait in memory/)])
  expect(await run({ GARNER_BUFFER_PATH: ':memory:' })).toEqual([])
  expect(new Set(mock.accepted).size).toBe(12)
})

test('four processes share one buffer file: every call is counted once', async () => {
  const server = await serve(join(box.folder, 'server.db'), { now: Date.now })
  const results = await Promise.all(NAMES.map((name) => startWorker(server, ['flush', name, '40'])))
  expect(results).toEqual(NAMES.map(() => ({ warnings: [], stderr: '' })))
  expect(await callsByWorker(server)).toEqual({ a: 40, b: 40, c: 40, d: 40 })
})

async function startReplica(db) {
  const child = spawn(process.execPath, [...SHORT_LIVED, script('replica'), db], {
    env: { ...process.env, GARNER_ADMIN_KEY: KEY },
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  onTestFinished(() => void child.kill('SIGKILL'))
  const [line] = await once(child.stdout, 'data')
  return { child, url: String(line).trim() }
}

test.skipIf(!postgresUrl)('four workers, two replicas, and one is killed: every call is counted once', async () => {
  const db = await freshDatabase(postgresUrl)
  const [survivor, doomed] = await Promise.all([startReplica(db), startReplica(db)])
  let turn = 0
  let storedByDoomed = 0
  let duplicates = 0
  const balancer = await startMock(({ url, method, headers, raw, path }, response) => {
    const replica = doomed.child.signalCode || turn++ % 2 ? survivor : doomed
    const forward = request(replica.url + url, { method, headers }, (answer) => {
      // The worst moment: the batch is stored, and its worker never hears of it.
      if (path === '/v1/ingest' && replica === doomed && ++storedByDoomed === 5) {
        doomed.child.kill('SIGKILL')
        return response.destroy()
      }
      if (path === '/v1/ingest') answer.on('data', (chunk) => (duplicates += JSON.parse(chunk).duplicates ?? 0))
      answer.pipe(response.writeHead(answer.statusCode, answer.headers))
    })
    forward.on('error', () => response.destroy()).end(raw)
  })
  const ownBuffer = (name) => ({ GARNER_BUFFER_PATH: join(box.folder, `${name}.db`) })
  await Promise.all(NAMES.map((name) => startWorker(balancer, ['flush', name, '60'], ownBuffer(name))))
  expect(doomed.child.signalCode).toBe('SIGKILL')
  expect(duplicates).toBeGreaterThan(0)
  expect(await callsByWorker(survivor)).toEqual({ a: 60, b: 60, c: 60, d: 60 })
})
