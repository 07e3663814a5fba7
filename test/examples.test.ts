import { execFile } from 'node:child_process'
import { mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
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
})

test.each(examples)('%s prints its answers and reads from the cache', async (name) => {
  const home = mkdtempSync(join(tmpdir(), 'garner-example-'))
  const vendor = await startVendorSimulator({ reply: () => ({ text: ANSWER }) })
  onTestFinished(async () => {
    await vendor.close()
    rmSync(home, { recursive: true, force: true })
  })

  const { stdout, stderr } = await promisify(execFile)(process.execPath, ['--import', 'tsx', join('examples', name)], {
    cwd: root,
    env: { HOME: home, GARNER_BUFFER_PATH: join(home, 'garner.db'), ...vendorVariables(vendor.url) },
    timeout: 50_000,
  })

  expect(stdout).toContain(ANSWER)
  expect(stderr).not.toMatch(/garner/i)
  expect(vendor.calls.filter(({ status }) => status !== 200)).toEqual([])
  expect(vendor.calls.at(-1)?.bill?.usage.cache_read_tokens).toBeGreaterThan(1000)
})
