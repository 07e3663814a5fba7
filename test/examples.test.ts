import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { buildSync } from 'esbuild'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { startVendorSimulator } from '../src/server/vendor-simulator'

const root = fileURLToPath(new URL('..', import.meta.url))
const ANSWER = 'The simulated answer.'

// Every file at the top of examples/ is run. A new vendor needs only its variables here.
const examples = readdirSync(join(root, 'examples')).filter((name) => name.endsWith('.ts'))
const vendorVariables = (url) => ({
  ANTHROPIC_BASE_URL: url,
  ANTHROPIC_API_KEY: 'simulated',
  OPENAI_BASE_URL: `${url}/v1`,
  OPENAI_API_KEY: 'simulated',
  DEEPSEEK_BASE_URL: url,
  DEEPSEEK_API_KEY: 'simulated',
  GOOGLE_GEMINI_BASE_URL: url,
  GEMINI_API_KEY: 'simulated',
  ANTHROPIC_VERTEX_BASE_URL: `${url}/v1`,
  ANTHROPIC_VERTEX_PROJECT_ID: 'simulated',
  CLOUD_ML_REGION: 'global',
  GOOGLE_ACCESS_TOKEN: 'simulated',
  METADATA_SERVER_DETECTION: 'none',
  AWS_ENDPOINT_URL: url,
  AWS_REGION: 'us-east-1',
  AWS_ACCESS_KEY_ID: 'simulated',
  AWS_SECRET_ACCESS_KEY: 'simulated',
  AWS_EC2_METADATA_DISABLED: 'true',
})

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

test.each(examples)('%s prints its answers and reads from the cache', async (name) => {
  const home = mkdtempSync(join(tmpdir(), 'garner-example-'))
  const vendor = await startVendorSimulator({
    reply: () => ({ text: ANSWER }),
    deployments: { 'support-desk': 'gpt-6-sol' },
  })
  onTestFinished(async () => {
    await vendor.close()
    rmSync(home, { recursive: true, force: true })
  })

  const script = join(built, name.replace(/ts$/, 'mjs'))
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [script], {
    cwd: root,
    env: {
      HOME: home,
      GARNER_BUFFER_PATH: join(home, 'garner.db'),
      ...vendorVariables(vendor.url),
      ...ownVariables(vendor.url)[name],
    },
    timeout: 50_000,
  })

  expect(stdout).toContain(ANSWER)
  expect(stderr).not.toMatch(/garner/i)
  expect(vendor.calls.filter(({ status }) => status !== 200)).toEqual([])
  expect(vendor.calls.at(-1)?.bill?.usage.cache_read_tokens).toBeGreaterThan(1000)
})
