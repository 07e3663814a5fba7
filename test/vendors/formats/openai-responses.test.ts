import OpenAI, { AzureOpenAI } from 'openai'
import { describe, expect, test } from 'vitest'
import { user } from '../../tools/simulator/support'
import { chatText, collect, QUESTIONS, RULES, setUp, TOOL_CALL, WAYS } from './support'

const developer = { role: 'developer', content: RULES }

async function textOf(response) {
  if (response.output) return response.output_text
  const deltas = (await collect(response)).filter(({ type }) => type === 'response.output_text.delta')
  return deltas.map(({ delta }) => delta).join('')
}

async function onOpenAi(vendorOptions = {}) {
  const kit = await setUp({}, vendorOptions)
  const { responses } = new OpenAI({ apiKey: 'none', baseURL: `${kit.url}/v1`, maxRetries: 0 })
  const create = async (params) => (await kit.g.call(params, (p) => responses.create(p))).response
  return { ...kit, responses, create }
}

async function onAzure(model, options = {}) {
  const kit = await setUp(options, { deployments: { prod: model, 'gpt-6-sol': model } })
  const client = new AzureOpenAI({ apiKey: 'none', endpoint: kit.url, apiVersion: '2026-10-01-preview', maxRetries: 0 })
  const chat = (model, stream) => async (question) => {
    const streaming = stream && { stream, stream_options: { include_usage: true } }
    const params = { model, messages: [developer, user(question)], ...streaming }
    return chatText((await kit.g.call(params, (p) => client.chat.completions.create(p))).response)
  }
  return { ...kit, client, chat }
}

describe.each(WAYS)('%s', (_, stream) => {
  test.each(['gpt-6.2-sol', 'gpt-6-sol', 'gpt-5.4'])(
    'a developer message is read from the cache on %s',
    async (model) => {
      const { create, expectSecondReads } = await onOpenAi()
      await expectSecondReads(async (question) =>
        textOf(await create({ model, input: [developer, user(question)], stream })),
      )
    },
  )

  test('instructions stay where the caller put them, though GPT-6.2 never caches them', async () => {
    const { create, askEach, calls } = await onOpenAi()
    const [, second] = await askEach(async (input) =>
      textOf(await create({ model: 'gpt-6.2-sol', instructions: RULES, input, stream })),
    )
    expect(second).toMatchObject({ cache_read_tokens: 0, cache_write_tokens: 0 })
    expect(calls[1].request.instructions).toBe(RULES)
  })

  test('a turn that continues a stored response reads the turns before it', async () => {
    const { create, expectSecondReads, calls } = await onOpenAi()
    await expectSecondReads(async (question) => {
      const turn =
        calls.length === 0
          ? { input: [developer, user(question)] }
          : { input: question, previous_response_id: 'resp_sim0' }
      return textOf(await create({ model: 'gpt-6-sol', stream, ...turn }))
    })
  })

  test('Azure: a deployment gets breakpoints only once a response has named its model', async () => {
    const { askEach, chat, calls } = await onAzure('gpt-6-sol', { defaultProvider: 'azure' })
    const billed = await askEach(chat('prod', stream), [...QUESTIONS, 'Third question.'])
    expect(calls[0].path).toBe('/openai/deployments/prod/chat/completions')
    expect(JSON.stringify(calls[0].request)).not.toContain('prompt_cache')
    expect(billed[2].cache_read_tokens).toBeGreaterThan(5800)
  })

  test('Azure: with no option set, the model is learned from the first response', async () => {
    const { chat, calls } = await onAzure('gpt-6-sol')
    for (const question of [...QUESTIONS, 'Third question.']) await chat('prod', stream)(question)
    expect(calls[2].bill.usage.cache_read_tokens).toBeGreaterThan(5800)
  })

  test('Azure: providerMap names the model from the first call', async () => {
    const providerMap = { prod: { provider: 'azure', model: 'gpt-6-sol' } }
    const { g, client, expectSecondReads } = await onAzure('gpt-6-sol', { providerMap })
    await expectSecondReads(async (question) => {
      const params = { model: 'prod', input: [developer, user(question)], stream }
      return textOf((await g.call(params, (p) => client.responses.create(p))).response)
    })
  })
})

test('Azure: a deployment named after a newer model than it runs gets no breakpoint', async () => {
  const { expectSecondReads, chat } = await onAzure('gpt-4o', { providerMap: { 'gpt-6-sol': 'azure' } })
  await expectSecondReads(chat('gpt-6-sol', false))
})

test('a streamed tool call arrives whole', async () => {
  const { g, responses } = await onOpenAi({ reply: () => ({ toolCall: TOOL_CALL }) })
  const { response } = await g.call({ model: 'gpt-6-sol', input: 'Hey.' }, (p) => responses.stream(p))
  const [call] = (await response.finalResponse()).output
  expect({ name: call.name, input: JSON.parse(call.arguments) }).toEqual(TOOL_CALL)
})

test('the stream helper keeps its final response', async () => {
  const { g, responses, expectSecondReads } = await onOpenAi()
  await expectSecondReads(async (question) => {
    const { response } = await g.call({ model: 'gpt-6-sol', input: [developer, user(question)] }, (p) =>
      responses.stream(p),
    )
    return (await response.finalResponse()).output[0].content[0].text
  })
})
