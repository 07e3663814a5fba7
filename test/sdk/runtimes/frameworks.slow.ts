import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { beforeAll, expect, test } from 'vitest'
import { expectCachedAndCounted, readRecipes, root, runRecipe } from '../../docs/recipes/support'

const project = join(root, 'test/sdk/runtimes/frameworks')
const npm = (...args) => promisify(execFile)('npm', args, { cwd: project })

// `npm ls` fails where a package is missing or has the wrong version.
beforeAll(() => npm('ls').catch(() => npm('ci', '--ignore-scripts', '--no-audit', '--no-fund')), 300_000)

const [forClaude, forOpenAi] = readRecipes('LangChain')
const LANGCHAIN = [
  ['Claude', forClaude],
  ['OpenAI', forOpenAi],
]

test.each(LANGCHAIN)('LangChain on %s', async (_, code) => {
  await expectCachedAndCounted(await runRecipe(code, { project }))
})

test.each(LANGCHAIN)('LangChain on %s ignores a top-level fetch, as the page says', async (_, code) => {
  const { calls } = await runRecipe(code.replace(/\w+: { fetch: g.fetch }/, 'fetch: g.fetch'), { project })
  expect(JSON.stringify(calls[0].request)).not.toMatch(/cache_control|prompt_cache/)
})

test('OpenAI Agents', async () => {
  await expectCachedAndCounted(await runRecipe(readRecipes('OpenAI Agents')[0], { project }))
})
