import OpenAI from 'openai'
import { describe, expect, test } from 'vitest'
import { user } from '../../tools/simulator/support'
import { chatText, RULES, setUp, WAYS } from './support'

async function onHost(model, fields, vendorOptions = {}) {
  const kit = await setUp({}, vendorOptions)
  const client = new OpenAI({ apiKey: 'none', baseURL: `${kit.url}/v1`, maxRetries: 0 })
  const sent = []
  async function ask(question) {
    const params = { model, messages: [{ role: 'system', content: RULES }, user(question)], ...fields }
    sent.push(params)
    return chatText((await kit.g.call(params, (p) => client.chat.completions.create(p))).response)
  }
  return { ...kit, ask, sent }
}

describe.each(WAYS)('%s', (_, stream) => {
  const withUsage = stream ? { stream, stream_options: { include_usage: true } } : {}

  test('Claude on OpenRouter gets markers, and reports usage unasked', async () => {
    const { expectSecondReads, ask } = await onHost('anthropic/claude-sonnet-5.5', { stream })
    await expectSecondReads(ask)
  })

  test.each(['deepseek-v4-pro', 'grok-4.7', 'openai/gpt-oss-120b'])(
    '%s caches by itself, and is sent nothing new',
    async (model) => {
      const { expectSecondReads, ask, calls, sent } = await onHost(model, withUsage, { strictHost: true })
      await expectSecondReads(ask)
      expect(calls.map(({ request }) => request)).toEqual(sent)
    },
  )

  test('Mistral reads from the cache', async () => {
    const { expectSecondReads, ask } = await onHost('mistral-medium-3-5', withUsage)
    await expectSecondReads(ask)
  })

  test('a local server is sent nothing new', async () => {
    const { ask, calls, sent } = await onHost('qwen3:8b', withUsage, { strictHost: true })
    await ask('Hello.')
    expect(calls.map(({ request, status }) => [request, status])).toEqual([[sent[0], 200]])
  })
})
