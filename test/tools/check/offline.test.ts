import { createAmazonBedrock } from '@ai-sdk/amazon-bedrock'
import { createAnthropic } from '@ai-sdk/anthropic'
import { createOpenAI } from '@ai-sdk/openai'
import Anthropic from '@anthropic-ai/sdk'
import { BedrockRuntimeClient, InvokeModelWithResponseStreamCommand } from '@aws-sdk/client-bedrock-runtime'
import { Validator } from '@cfworker/json-schema'
import { GoogleGenAI } from '@google/genai'
import { generateText, jsonSchema, Output, streamText } from 'ai'
import OpenAI from 'openai'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { createOfflineFetch, planOfflineRun } from '../../../src/tools/check/offline'

const warnings = []
const fetch = createOfflineFetch((message) => warnings.push(message))
const client = { apiKey: 'none', fetch, maxRetries: 0 }
const messages = [{ role: 'user' as const, content: 'Hello' }]
afterEach(() => vi.unstubAllGlobals())

const SCHEMA = {
  type: 'object' as const,
  additionalProperties: false,
  required: ['label', 'score', 'reasons', 'next'],
  properties: {
    label: { type: 'string' as const, enum: ['spam', 'ham'] },
    score: { type: 'integer' as const, minimum: 3 },
    reasons: { type: 'array' as const, minItems: 1, items: { $ref: '#/$defs/reason' } },
    next: { anyOf: [{ $ref: '#' }, { type: 'null' as const }] },
  },
  $defs: { reason: { type: 'string' as const, minLength: 5 } },
}
const expectValid = (value) => expect(new Validator(structuredClone(SCHEMA)).validate(value).errors).toEqual([])

describe("the vendors' SDKs accept the placeholder, whole and streamed", () => {
  test('Anthropic', async () => {
    const api = new Anthropic(client).messages
    const params = { model: 'claude-sonnet-5-5', max_tokens: 9, messages }
    for (const answer of [await api.create(params), await api.stream(params).finalMessage()])
      expect(answer).toMatchObject({ content: [{ text: 'OK' }], stop_reason: 'end_turn' })
    expect(await api.countTokens(params)).toMatchObject({ input_tokens: 0 })
  })

  test('OpenAI', async () => {
    const { chat, responses } = new OpenAI(client)
    const params = { model: 'gpt-6.2-sol', messages }
    for (const answer of [
      await chat.completions.create(params),
      await chat.completions.stream(params).finalChatCompletion(),
    ])
      expect(answer.choices).toMatchObject([{ message: { content: 'OK' }, finish_reason: 'stop' }])
    const asked = { model: 'gpt-6.2-sol', input: 'Hello' }
    for (const answer of [await responses.create(asked), await responses.stream(asked).finalResponse()])
      expect(answer).toMatchObject({ status: 'completed', output: [{ content: [{ text: 'OK' }] }] })
  })

  test('Gemini', async () => {
    vi.stubGlobal('fetch', fetch)
    const { models } = new GoogleGenAI({ apiKey: 'none', httpOptions: { baseUrl: 'http://127.0.0.1' } })
    const params = { model: 'gemini-2.5-flash', contents: 'Hello' }
    const texts = [(await models.generateContent(params)).text]
    for await (const chunk of await models.generateContentStream(params)) texts.push(chunk.text)
    expect(texts).toEqual(['OK', 'OK'])
    const config = { responseMimeType: 'application/json', responseJsonSchema: SCHEMA }
    expectValid(JSON.parse((await models.generateContent({ ...params, config })).text))
  })

  test("Bedrock's InvokeModel", async () => {
    async function handle({ path, body }) {
      const answer = await fetch(`http://127.0.0.1${path}`, { method: 'POST', body })
      return { response: { statusCode: answer.status, headers: Object.fromEntries(answer.headers), body: answer.body } }
    }
    const credentials = { accessKeyId: 'none', secretAccessKey: 'none' }
    const bedrock = new BedrockRuntimeClient({ region: 'us-east-1', credentials, requestHandler: { handle } })
    const input = { modelId: 'anthropic.claude-sonnet-4-6', body: JSON.stringify({ max_tokens: 9, messages }) }
    const events = []
    for await (const { chunk } of (await bedrock.send(new InvokeModelWithResponseStreamCommand(input))).body)
      events.push(JSON.parse(Buffer.from(chunk.bytes).toString()))
    expect(events.map(({ delta }) => delta?.text ?? '').join('')).toBe('OK')
    expect(events.at(-1).type).toBe('message_stop')
  })
})

describe.each([
  ['Anthropic', createAnthropic(client)('claude-sonnet-4-6')],
  ['Chat Completions', createOpenAI(client).chat('gpt-6.2-sol')],
  ['Responses', createOpenAI(client).responses('gpt-6.2-sol')],
  ['Converse', createAmazonBedrock({ ...client, region: 'us-east-1' })('amazon.nova-pro-v1:0')],
])('the AI SDK, which checks every field, on %s', (_, model) => {
  const base = { model, messages, maxRetries: 0 }

  test('gets text', async () => {
    expect([(await generateText(base)).text, await streamText(base).text]).toEqual(['OK', 'OK'])
  })

  test('gets an object that fits its schema', async () => {
    expectValid((await generateText({ ...base, output: Output.object({ schema: jsonSchema(SCHEMA) }) })).output)
  })

  test('gets a call to the tool that it forces, and to no other', async () => {
    const tools = { other: { inputSchema: jsonSchema({ type: 'object' }) }, grade: { inputSchema: jsonSchema(SCHEMA) } }
    expect((await generateText({ ...base, tools })).toolCalls).toEqual([])
    const forced = { ...base, tools, toolChoice: { type: 'tool' as const, toolName: 'grade' as const } }
    for (const calls of [(await generateText(forced)).toolCalls, await streamText(forced).toolCalls]) {
      expect(calls.map(({ toolName }) => toolName)).toEqual(['grade'])
      expectValid(calls[0].input)
    }
  })
})

test('any other request is refused with the reason', async () => {
  await expect(new OpenAI(client).embeddings.create({ model: 'm', input: 'a' })).rejects.toThrow(
    /not a call to a model/,
  )
  expect(warnings.at(-1)).toContain('embeddings')
})

test('a command that never stops asking is refused in the end', async () => {
  const own = createOfflineFetch(() => {})
  const ask = () => own('http://127.0.0.1/v1/responses', { method: 'POST', body: '{"model":"m","input":"a"}' })
  let answered = 0
  while (answered < 5000 && (await ask()).ok) answered++
  expect(answered).toBe(2000)
})

test('a key that is set stays, and a missing or empty one gets a placeholder', () => {
  const { env } = planOfflineRun({ ANTHROPIC_API_KEY: 'mine', OPENAI_API_KEY: '' })
  const placeholder = 'offline-placeholder'
  expect(env).toMatchObject({ ANTHROPIC_API_KEY: 'mine', OPENAI_API_KEY: placeholder, GEMINI_API_KEY: placeholder })
})

test('a base URL that cannot be redirected stops the check, since its calls would be real', () => {
  expect(() => planOfflineRun({ OPENAI_BASE_URL: 'http://127.0.0.1/v1?key=a' })).toThrow(/would not be offline/)
})
