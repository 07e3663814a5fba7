import { execFile } from 'node:child_process'
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, onTestFinished } from 'vitest'
import { checkout, copyCheckout } from '../../scripts/copy-checkout.mjs'
import { startServer } from '../../src/server'
import { loadSqlite } from '../../src/storage/sqlite'
import { startVendorSimulator } from '../support/vendor'
import { HOUR, MINUTE } from '../tools/simulator/support'

/** For building and installing, on a slow machine with a cold cache. */
export const INSTALL_MS = 15 * MINUTE
/** The commands report by the real clock. */
const START_MS = Date.now() - 24 * HOUR

export const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'))

export function scratchFolder() {
  const path = mkdtempSync(join(tmpdir(), 'garner-package-'))
  return { path, remove: () => rmSync(path, { recursive: true, force: true }) }
}

/** Rejects, with the output, unless the exit code is 0. */
export const run = (cwd, command, args, env = {}) =>
  promisify(execFile)(command, args, { cwd, env: { ...process.env, ...env } }).catch((error) => {
    // Node quotes the line that threw, which in a minified bundle is most of it.
    throw new Error(`${error.message}${error.stdout ?? ''}`.replace(/^(.{500}).+$/gm, '$1…'))
  })

export const npm = (cwd, args, env = {}) =>
  run(cwd, 'npm', [...args, '--prefer-offline', '--no-audit', '--no-fund'], env)

/** A user's environment: a home of its own, and nothing that would lead back to this checkout. */
export function userEnv(folder) {
  const inherited = Object.keys(process.env).filter((name) => /^(GARNER_|NODE_PATH|NODE_OPTIONS)/.test(name))
  return { ...Object.fromEntries(inherited.map((name) => [name, undefined])), HOME: folder, USERPROFILE: folder }
}

export const node = (folder, ...args) => run(folder, process.execPath, args, userEnv(folder))

/** Builds and packs a copy of the checkout, and gives the tarball's path. */
export async function pack(scratch, env = {}) {
  const copy = copyCheckout(join(scratch, 'source'))
  symlinkSync(join(checkout, 'node_modules'), join(copy, 'node_modules'), 'junction')
  await npm(copy, ['pack', '--ignore-scripts=false', '--pack-destination', scratch], env)
  const { name, version } = readJson(copy, 'package.json')
  return join(scratch, `${name}-${version}.tgz`)
}

export function createApp(folder) {
  cpSync(new URL('app', import.meta.url), folder, { recursive: true })
  writeFileSync(join(folder, 'package.json'), '{ "private": true }')
  return folder
}

/** Makes npm choose this checkout's versions, which its cache has. It drops those that the package does not ask for. */
export function preferLockedVersions(app) {
  const locked = Object.entries(readJson(checkout, 'package-lock.json').packages)
  const packages = Object.fromEntries(locked.filter(([path, { dev, devOptional }]) => path && !dev && !devOptional))
  writeFileSync(join(app, 'package-lock.json'), JSON.stringify({ lockfileVersion: 3, packages }))
}

/** From Node 22.13 on, SQLite is built in, and needs no package and no install script. */
export const SQLITE_NEEDS_SCRIPT = loadSqlite().name === 'better-sqlite3'

/** Stands in for the install script of better-sqlite3, which may compile for minutes. */
export function addSqliteBinary(app) {
  const folder = 'node_modules/better-sqlite3/build/Release'
  mkdirSync(join(app, folder), { recursive: true })
  cpSync(join(checkout, folder, 'better_sqlite3.node'), join(app, folder, 'better_sqlite3.node'))
}

/** Runs `app/job.cjs` against the simulated vendor. A ten-minute pause outlasts the usual cache TTL. */
export async function runJob(folder, script, { pauseMs = 10 * MINUTE, remote = false } = {}) {
  const now = () => START_MS + vendor.calls.length * pauseMs
  const vendor = await startVendorSimulator({ now })
  onTestFinished(() => vendor.close())
  const home = scratchFolder()
  onTestFinished(home.remove)
  const server = remote && (await startServer({ db: ':memory:', now }))
  if (server) onTestFinished(() => server.close())

  const options = server ? { baseUrl: server.url, apiKey: server.createdAdminKey, bufferPath: ':memory:' } : {}
  const settings = JSON.stringify({ vendorUrl: vendor.url, startMs: START_MS, pauseMs, options })
  const { stdout, stderr } = await run(folder, process.execPath, [script, settings], userEnv(home.path))
  // The job's clock and the server's each jump by a pause, a moment apart, and Garner rightly warns of that skew.
  const warnings = stderr.split('\n').filter((line) => line && !/This worker's clock is 10 minutes/.test(line))
  return { ...JSON.parse(stdout), warnings, home: home.path, bills: vendor.calls.map(({ bill }) => bill) }
}

/** The job's instructions came to be kept for an hour, and the summary agrees with the vendor's bills. */
export function expectLearned({ warnings, bills, memoized, unsent, summary }) {
  expect(warnings).toEqual([])
  expect(bills[1].usage.cache_read_tokens).toBe(0)
  expect(bills.at(-1).usage.cache_read_tokens).toBeGreaterThan(5000)
  expect({ memoized, unsent }).toEqual({ memoized: [false, true], unsent: 0 })
  expect(summary).toMatchObject({ calls: 32, memoized_calls: 1 })
  expect(summary.cost_usd).toBeCloseTo(
    bills.reduce((sum, { cost }) => sum + cost.input + cost.output, 0),
    6,
  )
}

/** Embedded without SQLite: markers and memoization work, nothing is learned, and one warning says so. */
export async function expectWorksWithoutSqlite(folder, script) {
  const { warnings, bills, memoized, summary } = await runJob(folder, script, { pauseMs: MINUTE })
  expect(warnings).toEqual([
    expect.stringMatching(/^garner: better-sqlite3 could not be loaded.*Calls go on.*Run `npm /),
  ])
  for (const { usage } of bills.slice(1)) expect(usage.cache_read_tokens).toBeGreaterThan(5000)
  expect(memoized).toEqual([false, true])
  expect(summary).toEqual({ error: 'NO_SQLITE' })
}
