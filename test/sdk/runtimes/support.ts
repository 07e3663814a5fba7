import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished } from 'vitest'
import { startServer } from '../../../src/server'
import { scratchFolder } from '../../package/support'
import { startVendorSimulator } from '../../support/vendor'

/** Keeps each program from calling its makers, for telemetry, updates or crash reports. */
export const OFFLINE = {
  NEXT_TELEMETRY_DISABLED: '1',
  DO_NOT_TRACK: '1',
  DENO_NO_UPDATE_CHECK: '1',
  BUN_ENABLE_CRASH_REPORTING: '0',
  NO_COLOR: '1',
}
/** For a program to start, or for events to arrive, on a busy machine. */
export const PATIENCE = { timeout: 20_000 }

export async function findFreePort() {
  const server = createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

export function createFolder() {
  const folder = scratchFolder()
  onTestFinished(folder.remove)
  return folder.path
}

/** The vendor, a home folder and, in remote mode, a Garner server. `env` is all that an application gets. */
export async function startWorld(mode, options = {}) {
  const vendor = await startVendorSimulator(options)
  onTestFinished(() => vendor.close())
  const env = { ...OFFLINE, HOME: createFolder(), ANTHROPIC_BASE_URL: vendor.url, ANTHROPIC_API_KEY: 'made-up' }
  if (mode === 'embedded') return { vendor, env }
  const server = await startServer({ db: ':memory:', ...options })
  onTestFinished(() => server.close())
  const headers = { authorization: `Bearer ${server.createdAdminKey}` }
  return {
    vendor,
    env: { ...env, GARNER_BASE_URL: server.url, GARNER_API_KEY: server.createdAdminKey },
    readSummary: async () => (await fetch(`${server.url}/v1/telemetry/summary`, { headers })).json(),
  }
}

function isListening(port) {
  const socket = connect(port, '127.0.0.1')
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy())
}

/** Runs a server that listens on `PORT`, until the test ends. */
export async function startProgram(cwd, [command, ...args], env, givenPort = undefined) {
  const port = givenPort ?? (await findFreePort())
  const child = spawn(command, args, { cwd, env: { PATH: process.env.PATH, PORT: String(port), ...env } })
  const exited = once(child, 'close')
  onTestFinished(async () => {
    child.kill('SIGKILL')
    await exited
  })
  let output = ''
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk))
  while (!(await isListening(port))) {
    if (child.exitCode !== null || child.signalCode) throw new Error(`${command} did not start: ${output}`)
    await sleep(50)
  }
  async function request(init) {
    const response = await fetch(`http://127.0.0.1:${port}/ask`, init).catch(
      (error) => new Response(error, { status: 502 }),
    )
    const body = await response.text()
    if (!response.ok) throw new Error(`HTTP ${response.status}: ${body}\n${output}`)
    return JSON.parse(body)
  }
  return { post: (body) => request({ method: 'POST', body }), get: () => request(), readOutput: () => output }
}

/** Every request carried a marker, the vendor's cache was read, and the summary agrees with the vendor's bills. */
export async function expectMarkedAndCounted(vendor, readSummary, calls) {
  const isMarked = vendor.calls.map(({ request }) => JSON.stringify(request).includes('"cache_control"'))
  expect(isMarked).toEqual(Array(calls).fill(true))
  expect(vendor.calls.at(-1).bill.usage.cache_read_tokens).toBeGreaterThan(4000)
  await expect.poll(async () => (await readSummary()).calls, PATIENCE).toBe(calls)
  const billed = vendor.calls.reduce((sum, { bill }) => sum + bill.cost.input + bill.cost.output, 0)
  expect((await readSummary()).cost_usd).toBeCloseTo(billed, 6)
}
