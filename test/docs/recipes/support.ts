import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { Garner } from 'garner-llm'
import { expect, onTestFinished } from 'vitest'
import { questions } from '../../../examples/support/handbook'
import { startVendorSimulator } from '../../support/vendor'
import { vendorVariables } from '../../support/vendor/variables'

export const root = fileURLToPath(new URL('../../..', import.meta.url))
const ANSWER = 'The simulated answer.'

/** The code blocks under a heading of the integration page. */
export function readRecipes(heading) {
  const sections = readFileSync(join(root, 'docs/integrate.md'), 'utf8').split(/^##+ /m)
  const section = sections.find((text) => text.startsWith(`${heading}\n`))
  return [...section.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code)
}

/** A request for any other host, such as a framework's tracing, is not sent, and fails the test. */
const ONLY_LOOPBACK = `
const send = fetch
globalThis.fetch = (input, init) => {
  const { hostname } = new URL(input.url ?? input)
  if (hostname === '127.0.0.1') return send(input, init)
  console.error('A request for ' + hostname)
  process.exit(1)
}`

/** A handler's process is killed as it returns, since a frozen one gets to do nothing more either. */
const MAIN = `
import { writeSync } from 'node:fs'
import { questions } from './handbook'
import * as recipe from './recipe'
const { answer, handler } = { ...recipe }
for (const question of questions) writeSync(1, await (handler ? handler({ question }) : answer(question)) + '\\n')
if (handler) process.kill(process.pid, 'SIGKILL')`

/** Runs a recipe in a process of its own, with the packages of `project`, and asks it each question. */
export async function runRecipe(code, { project = root, variables = (_url) => ({}), vendorOptions = {} } = {}) {
  const cache = join(project, 'node_modules/.cache')
  mkdirSync(cache, { recursive: true })
  const folder = mkdtempSync(join(cache, 'recipe-'))
  const vendor = await startVendorSimulator({ reply: () => ({ text: ANSWER }), ...vendorOptions })
  onTestFinished(async () => {
    await vendor.close()
    rmSync(folder, { recursive: true })
  })
  const handbook = readFileSync(join(root, 'examples/support/handbook.ts'))
  const files = { 'recipe.ts': code, 'handbook.ts': handbook, 'main.ts': MAIN, 'loopback.cjs': ONLY_LOOPBACK }
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text)
  await build({
    absWorkingDir: folder,
    entryPoints: ['main.ts'],
    alias: { 'garner-llm': join(root, 'src/index.ts'), 'garner-llm/bedrock': join(root, 'src/bedrock.ts') },
    bundle: true,
    splitting: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    logLevel: 'error',
    outdir: '.',
    outExtension: { '.js': '.mjs' },
  })

  const bufferPath = join(folder, 'garner.db')
  const env = { HOME: folder, GARNER_BUFFER_PATH: bufferPath, ...vendorVariables(vendor.url), ...variables(vendor.url) }
  const { stdout, stderr } = await new Promise((resolve) => {
    const options = { cwd: folder, env, timeout: 50_000 }
    execFile(process.execPath, ['-r', './loopback.cjs', 'main.mjs'], options, (_, stdout, stderr) =>
      resolve({ stdout, stderr }),
    )
  })
  expect(stdout, stderr).toBe(`${ANSWER}\n`.repeat(questions.length))
  expect(stderr).not.toMatch(/garner|A request for/i)
  expect(vendor.calls.map(({ error, status }) => error ?? status)).toEqual(questions.map(() => 200))
  return { calls: vendor.calls, bufferPath }
}

/** Garner's markers reached the vendor, the last call read from the cache, and a report counts what was billed. */
export async function expectCachedAndCounted({ calls, bufferPath }, options = {}) {
  expect(JSON.stringify(calls[0].request)).toMatch(/cache_control|cachePoint|prompt_cache_breakpoint/)
  expect(calls.at(-1).bill.usage.cache_read_tokens).toBeGreaterThan(1000)
  const g = new Garner({ bufferPath, ...options })
  try {
    const read = calls.reduce((sum, { bill }) => sum + bill.usage.cache_read_tokens, 0)
    expect(await g.telemetry.getSummary()).toMatchObject({ calls: calls.length, usage: { cache_read_tokens: read } })
  } finally {
    await g.close()
  }
}
