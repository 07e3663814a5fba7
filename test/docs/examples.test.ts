import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { buildSync } from 'esbuild'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { startServer } from '../../src/server/start'
import { startVendorSimulator } from '../support/vendor'
import { vendorVariables } from '../support/vendor/variables'

const root = fileURLToPath(new URL('../..', import.meta.url))
const ANSWER = 'The simulated answer.'
const NEED_A_SERVER = ['serverless.ts', 'management.ts']

// Every file at the top of examples/ is run. A new vendor needs only its variables, in test/support/vendor/variables.ts.
const examples = readdirSync(join(root, 'examples')).filter((name) => name.endsWith('.ts'))

/** For clients that read a shared variable in a way of their own. */
const ownVariables = (url) => ({
  'azure-openai.ts': {
    OPENAI_BASE_URL: undefined,
    AZURE_OPENAI_ENDPOINT: url,
    AZURE_OPENAI_API_KEY: 'simulated',
    OPENAI_API_VERSION: '2024-10-21',
  },
  'vercel-ai-sdk.ts': { ANTHROPIC_BASE_URL: `${url}/v1` },
})

let built: string
beforeAll(() => {
  // Under node_modules, so that the examples find the packages.
  const cache = join(root, 'node_modules/.cache')
  mkdirSync(cache, { recursive: true })
  built = mkdtempSync(join(cache, 'examples-'))
  buildSync({
    absWorkingDir: root,
    entryPoints: examples.map((name) => join('examples', name)),
    bundle: true,
    splitting: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    logLevel: 'error',
    outdir: built,
    outExtension: { '.js': '.mjs' },
  })
})
afterAll(() => rmSync(built, { recursive: true }))

async function setUp() {
  const home = mkdtempSync(join(tmpdir(), 'garner-example-'))
  const vendor = await startVendorSimulator({
    reply: () => ({ text: ANSWER }),
    deployments: { 'support-desk': 'gpt-6.2-sol' },
  })
  onTestFinished(async () => {
    await vendor.close()
    rmSync(home, { recursive: true, force: true })
  })

  async function run(name, variables = {}) {
    const script = join(built, name.replace(/ts$/, 'mjs'))
    const { stdout, stderr } = await promisify(execFile)(process.execPath, [script], {
      cwd: root,
      env: {
        HOME: home,
        GARNER_BUFFER_PATH: join(home, 'garner.db'),
        ...vendorVariables(vendor.url),
        ...ownVariables(vendor.url)[name],
        ...variables,
      },
      timeout: 50_000,
    })
    expect(stderr).not.toMatch(/garner/i)
    return stdout
  }
  return { home, vendor, run }
}

const embedded = examples.filter((name) => !NEED_A_SERVER.includes(name))

test.each(embedded)('%s prints its answers and reads from the cache', async (name) => {
  const { vendor, run } = await setUp()
  expect(await run(name)).toContain(ANSWER)
  expect(vendor.calls.filter(({ status }) => status !== 200)).toEqual([])
  expect(vendor.calls.at(-1)?.bill?.usage.cache_read_tokens).toBeGreaterThan(1000)
})

test('serverless.ts reads from the cache, and management.ts finds its calls on the server', async () => {
  const { home, vendor, run } = await setUp()
  const adminKey = 'simulated'.repeat(4)
  const server = await startServer({ db: join(home, 'server.db'), adminKey })
  onTestFinished(() => server.close())
  const variables = { GARNER_BASE_URL: server.url, GARNER_API_KEY: adminKey }
  expect(await run('serverless.ts', variables)).toContain(ANSWER)
  expect(vendor.calls.at(-1)?.bill?.usage.cache_read_tokens).toBeGreaterThan(1000)
  const report = await run('management.ts', variables)
  expect(report).toContain(`${vendor.calls.length} calls, cost $0.`)
  expect(report).toContain('anthropic claude-sonnet-5-5: optimizer completed')
})
