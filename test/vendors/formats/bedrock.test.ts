import {
  BedrockRuntimeClient,
  ConverseCommand,
  ConverseStreamCommand,
  InvokeModelCommand,
  InvokeModelWithResponseStreamCommand,
} from '@aws-sdk/client-bedrock-runtime'
import { describe, expect, onTestFinished, test } from 'vitest'
import { user } from '../../tools/simulator/support'
import { claudeText, collect, RULES, setUp, TOOL_CALL, WAYS } from './support'

const MODEL = 'global.anthropic.claude-sonnet-4-6'
const ARN = 'arn:aws:bedrock:us-east-1:123456789012:application-inference-profile/abc123'
const decode = (bytes) => JSON.parse(new TextDecoder().decode(bytes))

async function onBedrock(options = {}, vendorOptions = {}) {
  const kit = await setUp(options, { deployments: { [ARN]: MODEL }, ...vendorOptions })
  const client = new BedrockRuntimeClient({
    region: 'us-east-1',
    endpoint: kit.url,
    credentials: { accessKeyId: 'none', secretAccessKey: 'none' },
    defaultsMode: 'standard',
    maxAttempts: 1,
  })
  onTestFinished(() => client.destroy())
  const send = async (Command, params) => (await kit.g.call(params, (p) => client.send(new Command(p)))).response

  const invoke =
    (modelId, streams, encode = (text) => text) =>
    async (question) => {
      const body = {
        anthropic_version: 'bedrock-2023-05-31',
        max_tokens: 99,
        system: RULES,
        messages: [user(question)],
      }
      const params = { modelId, contentType: 'application/json', body: encode(JSON.stringify(body)) }
      if (!streams) return decode((await send(InvokeModelCommand, params)).body).content.at(-1).text
      const events = await collect((await send(InvokeModelWithResponseStreamCommand, params)).body)
      return claudeText(events.map(({ chunk }) => decode(chunk.bytes)))
    }
  const converse = (modelId, streams) => async (question) => {
    const params = { modelId, system: [{ text: RULES }], messages: [user([{ text: question }])] }
    if (!streams) return (await send(ConverseCommand, params)).output.message.content.at(-1).text
    const events = await collect((await send(ConverseStreamCommand, params)).stream)
    return claudeText(events.map(({ contentBlockDelta }) => contentBlockDelta ?? {}))
  }
  return { ...kit, client, invoke, converse }
}

describe.each(WAYS)('%s', (_, streams) => {
  test.each([
    ['a string', (text) => text],
    ['bytes', (text) => new TextEncoder().encode(text)],
  ])('InvokeModel reads from the cache, with the body as %s', async (_, encode) => {
    const { expectSecondReads, invoke } = await onBedrock()
    await expectSecondReads(invoke(MODEL, streams, encode))
  })

  test.each([
    MODEL,
    'us.anthropic.claude-haiku-4-5-20251001-v1:0',
    'anthropic.claude-opus-5-5',
    'us.amazon.nova-pro-v1:0',
  ])('Converse reads from the cache on %s', async (modelId) => {
    const { expectSecondReads, converse } = await onBedrock()
    await expectSecondReads(converse(modelId, streams))
  })
})

test('Converse adds no cache point for a model that takes none', async () => {
  const { askEach, converse, calls } = await onBedrock()
  await askEach(converse('meta.llama3-3-70b-instruct-v1:0', false))
  expect(JSON.stringify(calls)).not.toContain('cachePoint')
})

test('an opaque ARN is cached once providerMap names its model', async () => {
  const providerMap = { [ARN]: { provider: 'bedrock', model: 'claude-sonnet-4-6' } }
  const { expectSecondReads, converse } = await onBedrock({ providerMap })
  await expectSecondReads(converse(ARN, false))
})

test('a streamed tool call arrives whole', async () => {
  const { g, client } = await onBedrock({}, { reply: () => ({ toolCall: TOOL_CALL }) })
  const params = { modelId: MODEL, messages: [user([{ text: 'Hey.' }])] }
  const { response } = await g.call(params, (p) => client.send(new ConverseStreamCommand(p)))
  const events = await collect(response.stream)
  const input = events.map(({ contentBlockDelta }) => contentBlockDelta?.delta.toolUse.input ?? '').join('')
  expect({ name: events[1].contentBlockStart.start.toolUse.name, input: JSON.parse(input) }).toEqual(TOOL_CALL)
})

test("a refusal reaches the caller as the SDK's own exception", async () => {
  const { g, client } = await onBedrock()
  const params = { modelId: MODEL, messages: [user([{ text: ' ' }])] }
  await expect(g.call(params, (p) => client.send(new ConverseCommand(p)))).rejects.toMatchObject({
    name: 'ValidationException',
    message: expect.stringContaining('blank'),
    $metadata: { httpStatusCode: 400 },
  })
})
