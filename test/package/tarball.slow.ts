import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { build } from 'esbuild'
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { checkout } from '../../scripts/copy-checkout.mjs'
import { startVendorSimulator } from '../support/vendor'
import { claude, MINUTE, times, user, words } from '../tools/simulator/support'
import {
  addSqliteBinary,
  createApp,
  expectLearned,
  expectWorksWithoutSqlite,
  INSTALL_MS,
  node,
  npm,
  pack,
  preferLockedVersions,
  readJson,
  run,
  runJob,
  SQLITE_NEEDS_SCRIPT,
  scratchFolder,
  userEnv,
} from './support'

let app = ''
let scriptsOff = ''

beforeAll(async () => {
  const scratch = scratchFolder()
  // The types are slow to build, and published.slow.ts checks them.
  const tarball = await pack(scratch.path, { NO_DTS: '1' })
  scriptsOff = createApp(join(scratch.path, 'scripts-off'))
  preferLockedVersions(scriptsOff)
  await npm(scriptsOff, ['install', '--ignore-scripts', tarball])
  app = join(scratch.path, 'app')
  cpSync(scriptsOff, app, { recursive: true, verbatimSymlinks: true })
  if (SQLITE_NEEDS_SCRIPT) addSqliteBinary(app)
  return scratch.remove
}, INSTALL_MS)

test('it installs no optional peer and no build tool', () => {
  const installed = readdirSync(join(app, 'node_modules'))
  expect(installed).toContain('garner-llm')
  for (const name of ['pg', 'ioredis', 'redis', 'esbuild', 'uplot']) expect(installed).not.toContain(name)
})

describe.for([
  ['import', 'main.mjs'],
  ['require', 'main.cjs'],
])('by %s', ([way, script]) => {
  test('a job learns, and its summary matches the bill', async () => {
    const job = await runJob(app, script)
    expectLearned(job)
    expect(readdirSync(join(job.home, '.garner'))).toEqual([expect.stringMatching(/\.db$/)])
  })

  test('all three entry points load, and share their error classes', async () => {
    const { names, errors, pages } = JSON.parse((await node(app, 'entries.cjs', way)).stdout)
    const sources = {
      sdk: await import('../../src'),
      redis: await import('../../src/redis'),
      server: await import('../../src/server'),
    }
    for (const [entry, source] of Object.entries(sources))
      expect(names[entry].sort()).toEqual(Object.keys(source).sort())
    expect(errors.server.sort()).toEqual(['BadRequestError', 'GarnerError'])
    expect(errors.embedded.sort()).toEqual(['BadRequestError', 'GarnerError'])
    expect(errors.remote.sort()).toEqual(['AuthenticationError', 'GarnerError'])
    expect(pages).toEqual([200, 200])
  })

  test('the preload reads the config file, and counts a plain fetch', async () => {
    const vendor = await startVendorSimulator()
    onTestFinished(() => vendor.close())
    const config = join(app, `${way}.json`)
    writeFileSync(config, `{ "bufferPath": "${way}.db", } // Beside this file`)
    const init = { method: 'POST', body: JSON.stringify(claude({ system: words(5000) })) }
    const program = `fetch('${vendor.url}/v1/messages', ${JSON.stringify(init)}).then((answer) => answer.json())`
    const env = { ...userEnv(app), GARNER_CONFIG: config }
    const { stderr } = await run(app, process.execPath, [`--${way}`, 'garner-llm/register', '-e', program], env)
    expect(stderr).toBe('')
    const { stdout } = await node(app, 'node_modules/.bin/garner', 'report', '--db', `${way}.db`, '--json')
    expect(JSON.parse(stdout).data.current.calls).toBe(1)
  })

  test("the SDK loads none of the server's packages, nor the native module", async () => {
    const loadedBy = async (entry) => JSON.parse((await node(app, 'import-only.cjs', way, entry)).stdout)
    expect(await loadedBy('garner-llm')).toEqual(['garner-llm'])
    expect(await loadedBy('garner-llm/redis')).toEqual(['garner-llm'])
    expect(await loadedBy('garner-llm/register')).not.toContain('hono')
    expect(await loadedBy('garner-llm/server')).toEqual(expect.arrayContaining(['hono', 'kysely']))
  })
})

describe('with install scripts off', () => {
  if (SQLITE_NEEDS_SCRIPT) {
    test('calls are cached and memoized, after one warning', () => expectWorksWithoutSqlite(scriptsOff, 'main.mjs'))
    test('a job learns through a server', async () =>
      expectLearned(await runJob(scriptsOff, 'main.cjs', { remote: true })))
  } else test('a job learns', async () => expectLearned(await runJob(scriptsOff, 'main.cjs')))
})

describe.for([
  { script: 'main.mjs', format: 'esm', minify: false },
  { script: 'main.cjs', format: 'esm', minify: true },
  { script: 'main.cjs', format: 'cjs', minify: false },
  { script: 'main.mjs', format: 'cjs', minify: true },
])('$script in one $format file, minify: $minify', ({ script, format, minify }) => {
  const file = format === 'esm' ? 'bundle.mjs' : 'bundle.cjs'
  let folder = ''

  beforeAll(async () => {
    const scratch = scratchFolder()
    folder = scratch.path
    const files = { entryPoints: [join(app, script)], outfile: join(folder, file) }
    const { warnings } = await build({ ...files, bundle: true, platform: 'node', format, minify })
    expect(warnings).toEqual([])
    return scratch.remove
  })

  if (SQLITE_NEEDS_SCRIPT) test('works embedded, with no node_modules', () => expectWorksWithoutSqlite(folder, file))
  else test('learns by itself, with no node_modules', async () => expectLearned(await runJob(folder, file)))

  test('learns through a server, with no node_modules', async () =>
    expectLearned(await runJob(folder, file, { remote: true })))

  test('learns by itself where better-sqlite3 is installed', async () => {
    cpSync(join(folder, file), join(app, file))
    expectLearned(await runJob(app, file))
  })
})

describe('the garner command', () => {
  const binary = () => join(app, 'node_modules/.bin/garner')
  const garner = async (home, ...args) => (await run(app, binary(), args, userEnv(home))).stdout
  const json = async (home, ...args) => JSON.parse(await garner(home, ...args, '--json'))

  test('knows its version', async () => {
    expect((await garner(app, '--version')).trim()).toBe(readJson(checkout, 'package.json').version)
  })

  test('replays a log', async () => {
    const request = (index) => claude({ system: words(5000), messages: [user(words(500, `${index}`))] })
    const rows = times(40, (index) => ({
      timestamp: Date.UTC(2026, 11, 7) + index * 10 * MINUTE,
      request: request(index),
    }))
    writeFileSync(join(app, 'calls.jsonl'), rows.map((row) => JSON.stringify(row)).join('\n'))
    const { data } = await json(app, 'replay', 'calls.jsonl')
    expect(data.calls).toBe(40)
    expect(data.cost_usd.garner).toBeLessThan(data.cost_usd.usual_rule / 2)
  })

  test("reports on a job's file, and finds it healthy", async () => {
    const { home, summary } = await runJob(app, 'main.mjs')
    const report = await json(home, 'report')
    expect(report.data.current).toMatchObject({ calls: 32, usage: summary.usage })
    const doctor = await json(home, 'doctor')
    expect(doctor.data.checks).toContainEqual(expect.objectContaining({ name: 'storage', status: 'ok' }))
  })

  test('serves the API and the dashboard', async () => {
    const env = { ...process.env, ...userEnv(app) }
    const child = spawn(binary(), ['serve', '--port', '0', '--json', '--quiet'], { cwd: app, env })
    onTestFinished(() => void child.kill('SIGKILL'))
    let printed = ''
    child.stdout.on('data', (text) => {
      printed += text
    })
    await expect.poll(() => JSON.parse(printed).ok, { timeout: 50_000 }).toBe(true)
    const { url, admin_key } = JSON.parse(printed).data

    const usage = await fetch(`${url}/v1/account/usage`, { headers: { authorization: `Bearer ${admin_key}` } })
    expect(await usage.json()).toMatchObject({ calls: 0 })
    const page = await (await fetch(url)).text()
    expect(page).toContain('<title>Garner dashboard</title>')
    expect(page).toMatch(/<script>.*uplot.*<\/script>/is)
    child.kill('SIGTERM')
    expect(await once(child, 'close')).toEqual([0, null])
  })
})
