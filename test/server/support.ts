import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, vi } from 'vitest'
import { startServer } from '../../src/server/start'
import { runProgram } from '../../src/tools/cli/program'
import { MODEL, START } from '../service/fixtures'

export const ADMIN_KEY = 'an admin key of thirty-two characters or more'
export const OF_MODEL = { provider: MODEL[0], model: MODEL[1] }
export const MODEL_QUERY = `?${new URLSearchParams(OF_MODEL)}`

/** The path of a SQLite file that does not exist yet, in a folder that lasts as long as the running test. */
export function freshFile() {
  const folder = mkdtempSync(join(tmpdir(), 'garner-server-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return join(folder, 'server.db')
}

/** Sends `POST /v1/…` with a body, which goes as it is unless it is a plain object. */
export const client =
  (url, key = ADMIN_KEY) =>
  async (endpoint, body = undefined, headers = {}) => {
    const [method, path] = endpoint.split(' ')
    const response = await fetch(url + path, {
      method,
      headers: { ...(key && { authorization: `Bearer ${key}` }), ...headers },
      body: body?.constructor === Object ? JSON.stringify(body) : body,
      duplex: 'half',
    })
    const text = await response.text()
    return { status: response.status, headers: response.headers, body: text && JSON.parse(text) }
  }

/** A server on a clock that the test moves. The caller closes it. */
export async function openServer(options = {}) {
  const clock = { now: START }
  const logs = []
  const server = await startServer({
    db: ':memory:',
    adminKey: ADMIN_KEY,
    now: () => clock.now,
    log: (entry) => logs.push(entry),
    ...options,
  })
  const admin = client(server.url)
  const newKey = async (...scopes) => {
    const { body } = await admin('POST /v1/account/api-keys', { name: scopes.join(), scopes })
    return { ...body, send: client(server.url, body.key) }
  }
  return { ...server, clock, logs, admin, newKey }
}

/** A server that lasts as long as the running test. */
export async function serve(options = {}) {
  const server = await openServer(options)
  onTestFinished(server.close)
  return server
}

export const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 25 })

export const untilOptimized = (send) =>
  eventually(async () =>
    expect((await send(`GET /v1/optimize/status${MODEL_QUERY}`)).body).toMatchObject({
      status: 'completed',
      pending_events: 0,
    }),
  )

export const refused = (status, code, message = '') => ({
  status,
  body: { error: { code, message: expect.stringContaining(message) } },
})

/** Runs the command in this process. */
export async function garner(...args) {
  const printed = { stdout: '', stderr: '' }
  const to = (stream) => (text) => {
    printed[stream] += text
  }
  const code = await runProgram(args, { stdout: to('stdout'), stderr: to('stderr') })
  return { code, ...printed, json: args.includes('--json') ? JSON.parse(printed.stdout) : undefined }
}
