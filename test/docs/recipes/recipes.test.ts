import { expect, onTestFinished, test } from 'vitest'
import { startServer } from '../../../src/server/start'
import { expectCachedAndCounted, readRecipes, runRecipe } from './support'

// LangChain's and the Agents SDK's recipes need packages of their own, and are in test/sdk/runtimes/frameworks.slow.ts.

const forAiSdk = { variables: (url) => ({ ANTHROPIC_BASE_URL: `${url}/v1` }) }

test('the AI SDK', async () => {
  await expectCachedAndCounted(await runRecipe(readRecipes('AI SDK')[0], forAiSdk))
})

test("callerMarkers: 'replace' drops a marker whose write would never be read", async () => {
  const result = await runRecipe(readRecipes('When the request already has markers')[0], forAiSdk)
  await expectCachedAndCounted(result)
  expect(result.calls.map(({ bill }) => bill.usage.cache_write_long_tokens)).toEqual([0, 0, 0])
})

test.each(readRecipes('Bedrock').map((code, index) => [index + 1, code]))('Bedrock, recipe %i', async (_, code) => {
  const result = await runRecipe(code, {
    variables: (url) => ({ ANTHROPIC_BEDROCK_BASE_URL: url }),
    vendorOptions: { awsKeys: [{ accessKeyId: 'simulated', secretAccessKey: 'simulated' }] },
  })
  await expectCachedAndCounted(result)
})

test('Lambda', async () => {
  const apiKey = 'simulated'.repeat(4)
  const server = await startServer({ db: ':memory:', adminKey: apiKey })
  onTestFinished(() => server.close())
  const variables = () => ({ GARNER_BASE_URL: server.url, GARNER_API_KEY: apiKey })
  const result = await runRecipe(readRecipes('Lambda')[0], { variables })
  await expectCachedAndCounted(result, { baseUrl: server.url, apiKey, bufferPath: ':memory:' })
})
