import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { listen } from '../../../src/server/listen'
import { startVendorSimulator } from '../../support/vendor'

export const sumBills = (calls) =>
  calls.reduce((sum, { bill }) => sum + (bill ? bill.cost.input + bill.cost.output : 0), 0)

/** A company proxy that refuses everything. Whatever a client tries to send beyond this machine ends here. */
async function startDeadEnd() {
  const asked = []
  const server = createServer((request, response) => {
    asked.push(request.url)
    response.writeHead(403).end()
  }).on('connect', (request, socket) => {
    asked.push(request.url)
    socket.on('error', () => {}).end('HTTP/1.1 403 Forbidden\r\n\r\n')
  })
  onTestFinished(() => server.close().closeAllConnections())
  return { asked, url: await listen(server, 0, '127.0.0.1') }
}

/** A user's machine: an empty home, a company proxy, and base URLs that lead to the local vendor. */
export async function setUp(main, vendorOptions = {}) {
  const home = mkdtempSync(join(tmpdir(), 'garner-run-'))
  const vendor = await startVendorSimulator(vendorOptions)
  const deadEnd = await startDeadEnd()
  onTestFinished(async () => {
    await vendor.close()
    rmSync(home, { recursive: true, force: true, maxRetries: 5 })
  })
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    ...Object.fromEntries(
      ['http_proxy', 'https_proxy', 'HTTP_PROXY', 'HTTPS_PROXY'].map((name) => [name, deadEnd.url]),
    ),
    ANTHROPIC_BASE_URL: vendor.url,
    ANTHROPIC_API_KEY: 'simulated',
    OPENAI_BASE_URL: `${vendor.url}/v1`,
    OPENAI_API_KEY: 'simulated',
  }

  /** It leads a process group of its own, as a shell's job does. */
  function launch(program, args, more = {}) {
    const child = spawn(program, args, { cwd: home, env: { ...env, ...more }, detached: true })
    const printed = { stdout: '', stderr: '' }
    for (const name of ['stdout', 'stderr']) child[name].on('data', (chunk) => (printed[name] += chunk))
    onTestFinished(() => {
      if (child.exitCode === null && !child.signalCode) process.kill(-child.pid, 'SIGKILL')
    })
    return { child, printed, ended: once(child, 'close').then(([code, signal]) => ({ code, signal, ...printed })) }
  }
  const start = (args, more = {}) => launch(process.execPath, [main, ...args], more)

  function garner(args, more = {}, input = '') {
    const { child, ended } = start(args, more)
    child.stdin.end(input)
    return ended
  }

  /** Runs a client, and expects the run's summary and `garner report` both to equal the vendor's bill. */
  async function expectExactBill(command, more = {}) {
    const run = await garner(['run', '--json', '--', ...command], more)
    expect(run.code, run.stdout + run.stderr).toBe(0)
    expect(vendor.calls.filter(({ error }) => error).map(({ error }) => error)).toEqual([])
    expect(sumBills(vendor.calls)).toBeGreaterThan(0)
    const summary = JSON.parse(run.stderr.slice(run.stderr.lastIndexOf('{"ok":')))
    const report = JSON.parse((await garner(['report', '--json'])).stdout)
    for (const totals of [summary.data.totals, report.data.current]) {
      expect(totals).toMatchObject({ calls: vendor.calls.length, partial_calls: 0, calls_without_usage: 0 })
      expect(totals.cost_usd).toBeCloseTo(sumBills(vendor.calls), 9)
    }
    return { ...run, summary }
  }
  return { home, vendor, deadEnd, launch, start, garner, expectExactBill }
}
