import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { request } from 'node:http'
import { join, resolve } from 'node:path'
import { json } from 'node:stream/consumers'
import { buildSync } from 'esbuild'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { loadSqlite } from '../../src/storage/sqlite'
import { SHORT_LIVED } from '../sdk/sync/scripts'
import { event } from '../service/fixtures'
import { client, eventually, freshFile } from './support'

let built = ''

function bundle(outfile) {
  buildSync({
    entryPoints: ['src/tools/cli/main.ts'],
    // jsonc-parser's `main` is a UMD file, whose imports a bundler can't follow.
    mainFields: ['module', 'main'],
    bundle: true,
    platform: 'node',
    format: 'esm',
    // For the CommonJS packages in the bundle.
    banner: { js: "const require = (await import('node:module')).createRequire(import.meta.url)" },
    external: ['pg'],
    logLevel: 'error',
    outfile,
  })
  return outfile
}

function launch(script, ...args) {
  const env = { ...process.env, GARNER_ADMIN_KEY: '', NODE_PATH: '' }
  const child = spawn(process.execPath, [...SHORT_LIVED, script, 'serve', '--port', '0', ...args], { env })
  const printed = { stdout: '', stderr: '' }
  for (const stream of ['stdout', 'stderr']) {
    child[stream].on('data', (text) => {
      printed[stream] += text
    })
  }
  const exited = once(child, 'close').then(([code]) => code)
  onTestFinished(() => void child.kill('SIGKILL'))
  return { child, printed, exited }
}

beforeAll(() => {
  mkdirSync('node_modules/.cache', { recursive: true })
  const folder = mkdtempSync(resolve('node_modules/.cache/server-test-'))
  built = bundle(join(folder, 'cli.mjs'))
  return () => rmSync(folder, { recursive: true })
})

test('garner serve prints its URL and first key, and on SIGTERM finishes the request in progress', async () => {
  const db = freshFile()
  const first = launch(built, '--db', db)
  const [, url, key] = await eventually(() => [.../listening on (\S+).*this once: (\S+)\n/s.exec(first.printed.stdout)])
  // The server says "continue" once it has taken the request on.
  const headers = { authorization: `Bearer ${key}`, expect: '100-continue' }
  const upload = request(`${url}/v1/ingest`, { method: 'POST', headers })
  await once(upload, 'continue')
  first.child.kill('SIGTERM')
  await eventually(() => expect(fetch(`${url}/healthz`)).rejects.toThrow())
  const [response] = await once(upload.end(JSON.stringify({ events: [event()] })), 'response')
  expect(await json(response)).toMatchObject({ accepted: 1 })
  expect(await first.exited).toBe(0)
  expect(first.printed.stdout).toContain('"route":"/v1/ingest","status":200')

  const second = launch(built, '--db', db, '--json', '--quiet')
  const { data } = await eventually(() => JSON.parse(second.printed.stdout))
  expect(data.admin_key).toBeNull()
  expect((await client(data.url, key)('GET /v1/account/usage')).body.calls).toBe(1)
  second.child.kill('SIGINT')
  expect(await second.exited).toBe(0)
  expect(second.printed.stderr).toBe('')
})

test.for([
  ['postgres://user:hunter2@127.0.0.1/garner', 'npm install pg'],
  ...(loadSqlite().name === 'better-sqlite3' ? [[':memory:', 'npm install better-sqlite3']] : []),
])('without its driver, %s says what to install', async ([db, advice]) => {
  const farFromPackages = `${freshFile()}.mjs`
  copyFileSync(built, farFromPackages)
  const { printed, exited } = launch(farFromPackages, '--db', db)
  expect(await exited).toBe(1)
  expect(printed.stderr).toContain(advice)
  expect(printed.stderr).not.toContain('hunter2')
})
