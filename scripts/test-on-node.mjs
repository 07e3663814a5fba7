// Runs the SDK's tests on other Node versions, in a temporary copy. For Linux and macOS.
//
//   npm run test:node                    Node 22 and 24
//   npm run test:node -- 24 test/sdk/memo    one version, and arguments for vitest
import { spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { copyCheckout, QUICK_COMPILE } from './copy-checkout.mjs'

const USUAL_VERSIONS = ['22', '24']
/** Slow, and either not the SDK or pure arithmetic. `npm test` runs them. */
const LEFT_OUT = ['tools/{cli,replay,simulator}/**', 'server/dashboard/**', 'learning/findings/**', 'package/types.*']

const isVersion = (argument) => /^\d+(\.\d+){0,2}$/.test(argument)
const asked = process.argv.slice(2).filter(isVersion)
const vitestArguments = process.argv.slice(2).filter((argument) => !isVersion(argument))

function run(cwd, env, command, ...args) {
  const { status, error } = spawnSync(command, args, { cwd, env: { ...process.env, ...env }, stdio: 'inherit' })
  if (status !== 0) throw new Error(`${command} ${args[0]} failed`, { cause: error })
}

/** The folder with `bin/node` and its headers, which the `node` package installs inside itself. */
function installNode(folder, version) {
  mkdirSync(folder)
  run(folder, {}, 'npm', 'install', '--prefix', folder, '--no-save', '--loglevel=error', `node@${version}`)
  const inner = join(folder, 'node_modules/node/node_modules')
  const [name] = readdirSync(inner).filter((entry) => entry.endsWith(`-${process.arch}`))
  return join(inner, name)
}

/** Only a Node with no SQLite of its own needs better-sqlite3 compiled. */
function provideSqlite(copy, env) {
  const { status } = spawnSync('node', ['--require', 'node:sqlite', '--eval', ''], { env: { ...process.env, ...env } })
  if (status !== 0) run(copy, { ...env, ...QUICK_COMPILE }, 'npm', 'rebuild', 'better-sqlite3')
}

function testOn(version, scratch) {
  const home = installNode(join(scratch, 'node'), version)
  const copy = copyCheckout(join(scratch, 'garner'))
  const env = { PATH: join(home, 'bin') + delimiter + process.env.PATH, npm_config_nodedir: home }
  run(copy, env, 'node', '--print', "'Testing on Node ' + process.version")
  run(copy, env, 'npm', 'ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--loglevel=error')
  provideSqlite(copy, env)
  const exclusions = LEFT_OUT.map((pattern) => `--exclude=test/${pattern}`)
  run(copy, env, 'node', 'node_modules/vitest/vitest.mjs', 'run', ...exclusions, ...vitestArguments)
}

for (const version of asked.length > 0 ? asked : USUAL_VERSIONS) {
  const scratch = mkdtempSync(join(tmpdir(), 'garner-node-'))
  try {
    testOn(version, scratch)
  } catch (error) {
    console.error(`Node ${version}: ${error.message}`)
    process.exitCode = 1
  } finally {
    rmSync(scratch, { recursive: true, force: true })
  }
}
