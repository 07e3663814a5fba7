import { AnthropicVertex } from '@anthropic-ai/vertex-sdk'
import { expect, test } from 'vitest'
import { user } from '../../tools/simulator/support'
import { claudeText, collect, RULES, setUp, WAYS } from './support'

/** Without an `authClient` the SDK searches for credentials, even when it is given an `accessToken`. */
const authClient = { getRequestHeaders: async () => new Headers({ authorization: 'Bearer none' }) }

const clientOf = (url, fetch) =>
  new AnthropicVertex({ baseURL: `${url}/v1`, region: 'global', projectId: 'demo', authClient, maxRetries: 0, fetch })

const request = (question, stream) => ({
  model: 'claude-haiku-4-5@20251001',
  max_tokens: 99,
  system: RULES,
  messages: [user(question)],
  stream,
})

const textOf = async (response) => response.content?.[0].text ?? claudeText(await collect(response))

test.each(WAYS)('Claude on Vertex reads from the cache, %s', async (_, stream) => {
  const { g, url, calls, expectSecondReads } = await setUp()
  const client = clientOf(url)
  await expectSecondReads(async (question) => {
    const { response } = await g.call(request(question, stream), (p) => client.messages.create(p))
    return textOf(response)
  })
  expect(calls[1].path).toMatch(stream ? /:streamRawPredict$/ : /:rawPredict$/)
  expect(calls[1].request).not.toHaveProperty('cache_control')
})

test.each(WAYS)('through fetch the model is found in the path, %s', async (_, stream) => {
  const { g, url, expectSecondReads } = await setUp()
  const client = clientOf(url, g.fetch)
  await expectSecondReads(async (question) => textOf(await client.messages.create(request(question, stream))))
})
