import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { get } from 'node:http'
import { dirname } from 'node:path'
import { createInterface } from 'node:readline'
import { afterEach, expect, onTestFinished, test, vi } from 'vitest'
import { bundleScript } from '../../tools/cli/bundled'
import { client, freshFile, garner } from '../support'
import { CALLS, dashboardOn, MODEL, makeCalls } from './support'

const CLI = await bundleScript('src/tools/cli/main.ts')
const SERVER = 'http://127.0.0.1:8700/garner'

afterEach(() => void vi.unstubAllEnvs())

test('garner dashboard serves --db on loopback, even with a server set, and leaves the file as it was', async () => {
  const file = freshFile()
  await makeCalls({ bufferPath: file })
  const onDisk = () => [readdirSync(dirname(file)), readFileSync(file, 'hex')]
  const before = onDisk()
  const args = [CLI, 'dashboard', '--db', file, '--json']
  const child = spawn(process.execPath, args, { env: { ...process.env, GARNER_BASE_URL: SERVER } })
  onTestFinished(() => void child.kill('SIGKILL'))
  const { data } = JSON.parse((await once(createInterface(child.stdout), 'line'))[0])
  expect(data).toEqual({ url: expect.stringMatching(/^http:\/\/127\.0\.0\.1:\d+$/), database: file })

  const send = client(data.url, '')
  expect((await send('GET /v1/telemetry/summary')).body.calls).toBe(CALLS)
  expect((await send('GET /v1/telemetry/summary?days=soon')).status).toBe(400)
  expect((await send('POST /v1/ingest', { events: [] })).status).toBe(404)
  child.kill('SIGINT')
  expect(await once(child, 'close')).toEqual([0, null])
  expect(onDisk()).toEqual(before)
})

test('every route that the page reads answers, before and after the file exists', async () => {
  const file = freshFile()
  const send = client(await dashboardOn(file), '')
  const lists = [
    ['/v1/telemetry/cost?days=7', 'cost_breakdown'],
    ['/v1/telemetry/findings', 'findings'],
    ['/v1/telemetry/sites', 'sites'],
    ['/v1/manifests', 'manifests'],
    [`/v1/manifest/history?provider=anthropic&model=${MODEL}`, 'manifests'],
  ]
  for (const [path, field] of lists) expect((await send(`GET ${path}`)).body[field], path).toEqual([])
  await makeCalls({ bufferPath: file })
  expect((await send('GET /v1/telemetry/summary')).body.calls).toBe(CALLS)
  for (const [path, field] of lists) expect((await send(`GET ${path}`)).body[field].length, path).toBeGreaterThan(0)
  expect((await send('GET /v1/account')).status).toBe(404)
})

test.for([
  ['localhost:9000', 200],
  ['[::1]', 200],
  ['site.example', 403],
  ['localhost.site.example', 403],
  ['127.0.0.1.site.example:80', 403],
])('the Host header %s is answered with %i', async ([host, status]) => {
  const url = await dashboardOn(freshFile())
  for (const path of ['/', '/v1/telemetry/summary']) {
    const [response] = await once(get(url + path, { headers: { host } }), 'response')
    expect(response.resume().statusCode).toBe(status)
  }
})

test("with a server, it names the server's dashboard, and shows no file of unsent calls", async () => {
  expect((await garner('dashboard', '--url', SERVER, '--json')).json.data).toEqual({ url: SERVER, database: null })
  vi.stubEnv('GARNER_BASE_URL', SERVER)
  expect(await garner('dashboard', '--no-open')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(SERVER),
    stderr: expect.stringContaining('--db'),
  })
})

test.for([
  [['--url', 'garner.db'], '--url must be a URL'],
  [['--url', 'http://me:secret@127.0.0.1'], 'no user name, password'],
  [['--url', SERVER, '--port', '9000'], '--port is for a local file'],
  [['--db', SERVER], 'give --url'],
  [['--db', ' '], 'must not be empty'],
])('%j is wrong usage', async ([args, cause]) => {
  const { code, stderr } = await garner('dashboard', ...args)
  expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringContaining(cause) })
  expect(stderr).not.toContain('secret')
})

test("a file that is not Garner's, or a port in use, is named", async () => {
  const file = freshFile()
  const { port } = new URL(await dashboardOn(file))
  const failure = (cause) => ({ code: 1, stderr: expect.stringContaining(cause) })
  expect(await garner('dashboard', '--db', file, '--port', port)).toMatchObject(failure(`port ${port}`))
  writeFileSync(file, 'Some notes.')
  expect(await garner('dashboard', '--db', file)).toMatchObject(failure('is not a Garner file'))
})
