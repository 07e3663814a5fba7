import { createAnthropic } from '@ai-sdk/anthropic'
import { generateText } from 'ai'
import { expect, test, vi } from 'vitest'
import { buildEnvironment, planRedirects } from '../../../src/tools/run/environment'
import { ANSWER, setUp } from '../proxy/support'

const PROXY = 'http://127.0.0.1:9'

function redirect(given, dotenv = {}) {
  const warnings = []
  const redirects = planRedirects(given, dotenv, (message) => warnings.push(message))
  const upstreams = Object.fromEntries(redirects.map(({ upstream, url }) => [upstream, url]))
  return { env: buildEnvironment(given, redirects, PROXY), upstreams, warnings }
}

test('unset and empty variables lead to the vendors', () => {
  expect(redirect({ OPENAI_BASE_URL: '' }).env).toEqual({
    ANTHROPIC_BASE_URL: `${PROXY}/anthropic`,
    OPENAI_BASE_URL: `${PROXY}/openai/v1`,
    GOOGLE_GEMINI_BASE_URL: `${PROXY}/google`,
    OPENROUTER_BASE_URL: `${PROXY}/openrouter/v1`,
    ENABLE_TOOL_SEARCH: 'true',
    GARNER_PROXY_URL: PROXY,
  })
})

test.each([
  ['https://llm.example/v1/', 'https://llm.example', '/v1'],
  ['https://llm.example/v1beta/openai/', 'https://llm.example/v1beta/openai', ''],
  [' http://localhost:4000\n', 'http://localhost:4000', ''],
])('%j becomes the upstream', (given, upstream, suffix) => {
  const { env, upstreams } = redirect({ OPENAI_BASE_URL: given })
  expect([upstreams.openai, env.OPENAI_BASE_URL]).toEqual([upstream, `${PROXY}/openai${suffix}`])
})

test.each(['OPENAI_API_BASE', 'AZURE_OPENAI_ENDPOINT'])('no OPENAI_BASE_URL is added beside %s', (name) => {
  const { env, upstreams } = redirect({ [name]: 'https://llm.example' })
  expect(env.OPENAI_BASE_URL).toBeUndefined()
  expect(upstreams[env[name].slice(PROXY.length + 1)]).toBe('https://llm.example')
})

test("a URL that the proxy can't take, or that a .env file has, is left alone", () => {
  const given = { ANTHROPIC_BASE_URL: 'https://me:hunter2@llm.example' }
  const { env, warnings } = redirect(given, { OPENAI_BASE_URL: 'https://llm.example/v1' })
  expect([env.ANTHROPIC_BASE_URL, env.OPENAI_BASE_URL]).toEqual([given.ANTHROPIC_BASE_URL, undefined])
  expect(warnings).toEqual([expect.stringMatching(/^ANTHROPIC_BASE_URL/), expect.stringContaining('.env')])
  expect(warnings.join()).not.toContain('hunter2')
})

test("tool search is not turned on for a gateway, or against the user's choice", () => {
  expect(redirect({ ANTHROPIC_BASE_URL: 'https://llm.example' }).env.ENABLE_TOOL_SEARCH).toBeUndefined()
  expect(redirect({ ENABLE_TOOL_SEARCH: 'false' }).env.ENABLE_TOOL_SEARCH).toBe('false')
})

test.each([
  ['.corp', '.corp,127.0.0.1'],
  ['*', '*'],
])('NO_PROXY=%s becomes %s', (given, list) => {
  expect(redirect({ https_proxy: PROXY, NO_PROXY: given }).env).toMatchObject({ NO_PROXY: list, no_proxy: list })
})

test('the AI SDK, which leaves out /v1, reaches Anthropic too', async () => {
  const fetch = vi.fn(async () => Response.json(ANSWER))
  const { proxy } = await setUp({ upstreams: {}, fetch })
  vi.stubEnv('ANTHROPIC_BASE_URL', `${proxy.url}/anthropic`)
  await generateText({ model: createAnthropic({ apiKey: 'simulated' })('claude-sonnet-4-6'), prompt: 'Hi' })
  expect(fetch.mock.calls.map(([url]) => url)).toEqual(['https://api.anthropic.com/v1/messages'])
})
