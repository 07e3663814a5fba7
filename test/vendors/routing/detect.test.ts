import { expect, test } from 'vitest'
import { isGenerationPath } from '../../../src/vendors/routing/shape'
import { routeOf } from './support'

const chat = (model) => ({ model, messages: [] })
const converse = (modelId) => ({ modelId, messages: [] })
const summary = (route) => route && `${route.provider} ${route.model} ${route.adapter.format} ${route.rules.caching}`
const ARN = 'arn:aws:bedrock:us-east-1:123456789012'
const OPAQUE = `${ARN}:application-inference-profile/a1b2`

test.each([
  [chat('claude-haiku-4-5@20251001'), 'vertex claude-haiku-4-5 anthropic markers'],
  [chat('anthropic/claude-sonnet-5.5'), 'openrouter claude-sonnet-5-5 openai-chat markers'],
  [chat('openai/gpt-6-sol'), 'openrouter gpt-6-sol openai-chat automatic'],
  [{ ...chat('claude-sonnet-5'), max_completion_tokens: 9 }, 'anthropic claude-sonnet-5 openai-chat none'],
  [chat('deepseek-v4-pro'), 'deepseek deepseek-v4-pro openai-chat automatic'],
  [chat('grok-4.7'), 'xai grok-4.7 openai-chat automatic'],
  [chat('mistral-large-latest'), 'mistral mistral-large-latest openai-chat automatic'],
  [chat('openai/gpt-oss-120b'), 'groq gpt-oss-120b openai-chat automatic'],
  [converse('us.amazon.nova-lite-v1:0'), 'bedrock nova-lite bedrock-converse markers'],
  [
    converse(`${ARN}:inference-profile/eu.anthropic.claude-opus-4-6-v1`),
    'bedrock claude-opus-4-6 bedrock-converse markers',
  ],
  [converse(OPAQUE), `bedrock ${OPAQUE} bedrock-converse none`],
  [{ modelId: 'anthropic.claude-opus-5-5', body: '{}' }, 'bedrock claude-opus-5-5 bedrock-invoke markers'],
  [{ model: 'gpt-6-sol', input: 'Hey.' }, 'openai gpt-6-sol openai-responses breakpoints'],
  [{ model: 'models/gemini-2.5-pro', contents: 'Hey.' }, 'google gemini-2.5-pro gemini automatic'],
  [chat('house-7b'), 'unknown house-7b openai-chat none'],
  [chat('deepseek-r1:7b'), 'unknown deepseek-r1:7b openai-chat none'],
  [{ modelId: 'amazon.titan-embed-text-v2:0', body: '{}' }, undefined],
  [{ model: 'gpt-4o-mini-tts', input: 'Hey.', voice: 'ash' }, undefined],
])('%j is %s', (request, expected) => {
  expect(summary(routeOf(request))).toBe(expected)
})

test.each([
  ['https://gateway.test/v1/chat/completions', chat('claude-sonnet-5'), 'anthropic claude-sonnet-5 openai-chat none'],
  [
    'https://api.deepseek.com/anthropic/v1/messages',
    chat('claude-sonnet-5'),
    'deepseek claude-sonnet-5 anthropic automatic',
  ],
  ['http://localhost:11434/v1/chat/completions', chat('gpt-6-sol'), 'local gpt-6-sol openai-chat automatic'],
  [
    'https://gateway.test/model/us.amazon.nova-pro-v1%3A0/converse-stream',
    { messages: [] },
    'bedrock nova-pro bedrock-converse markers',
  ],
  [
    'https://gateway.test/v1beta/models/gemini-4-neon:generateContent',
    { contents: [] },
    'google gemini-4-neon gemini automatic',
  ],
  [
    'https://gateway.test/publishers/anthropic/models/claude-sonnet-5:rawPredict',
    { messages: [] },
    'vertex claude-sonnet-5 anthropic markers',
  ],
])('the URL %s decides', (url, body, expected) => {
  expect(summary(routeOf(body, { url }))).toBe(expected)
})

test.each([
  '/v1/messages/count_tokens',
  '/v1/responses/input_tokens',
  '/v1beta/models/gemini-2.5-pro:countTokens',
  '/publishers/anthropic/models/count-tokens:rawPredict',
])('%s does not generate', (path) => {
  expect(isGenerationPath(path)).toBe(false)
})

test.each([
  { url: 'https://team.openai.azure.com/openai/v1/chat/completions' },
  { url: 'https://gateway.test/openai/deployments/gpt-6-sol/chat/completions' },
  { provider: 'azure' },
  { defaultProvider: 'azure' },
])('a deployment named like a model proves nothing until a response names one: %j', (hints) => {
  const request = chat('gpt-6-sol')
  const naming = (model) => routeOf(request, { ...hints, namedModels: new Map([['gpt-6-sol', model]]) })
  expect(routeOf(request, hints)).toMatchObject({
    provider: 'azure',
    deployment: 'gpt-6-sol',
    takesCacheKey: false,
    rules: { caching: 'automatic' },
  })
  expect(summary(naming('gpt-4o-2024-08-06'))).toBe('azure gpt-4o openai-chat automatic')
  expect(summary(naming('gpt-6.1-sol'))).toBe('azure gpt-6.1-sol openai-chat breakpoints')
})

test('options and responses name what an id does not', () => {
  const providerMap = { [OPAQUE]: { provider: 'bedrock', model: 'claude-sonnet-5' }, tuned: 'gemini' }
  expect(summary(routeOf(converse(OPAQUE), { providerMap }))).toBe('bedrock claude-sonnet-5 bedrock-converse markers')
  expect(routeOf(chat('tuned'), { providerMap }).provider).toBe('google')
  expect(routeOf(chat('tuned'), { providerMap, provider: 'local' }).provider).toBe('local')
  expect(routeOf(chat('constructor'), { providerMap }).provider).toBe('unknown')
  expect(routeOf(chat('grok-4.7'), { defaultProvider: 'local' }).provider).toBe('xai')
  expect(routeOf(chat('alias'), { namedModels: new Map([['alias', 'gpt-6-sol']]) }).model).toBe('gpt-6-sol')
})

test('a routing key goes only to a host that is known to take it', () => {
  const takesKey = (model, hints = {}) => routeOf(chat(model), hints).takesCacheKey
  expect(takesKey('gpt-4o')).toBe(true)
  expect(takesKey('mistral-medium-3-5', { url: 'https://api.mistral.ai/v1/chat/completions' })).toBe(true)
  expect(takesKey('gpt-4o', { provider: 'local' })).toBe(false)
  for (const model of ['mistral-medium-3-5', 'deepseek-v4-pro', 'openai/gpt-4o']) expect(takesKey(model)).toBe(false)
})

test('a request with no known provider has a route that caches nothing', () => {
  const route = routeOf(chat('House-7B'))
  expect(route).toMatchObject({
    provider: 'unknown',
    deployment: 'House-7B',
    sentModel: 'House-7B',
    takesCacheKey: false,
  })
  expect(route.rules.caching).toBe('none')
})
