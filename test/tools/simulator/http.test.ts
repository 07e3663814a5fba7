import Anthropic from '@anthropic-ai/sdk'
import OpenAI from 'openai'
import { expect, onTestFinished, test } from 'vitest'
import { startVendorSimulator } from '../../support/vendor'
import { assistant, BREAK, claude, EXPLICIT, gpt, HOUR, LONG, SHORT, text, user, words } from './support'

const REPLY = {
  text: 'A reply that takes several deltas 🙂.',
  toolCall: { name: 'find', input: { query: 'flights to Oslo' } },
}
const claudeRequest = claude({ model: 'claude-opus-5-5', system: [text(words(2000), LONG)] })
const gptRequest = gpt({ ...EXPLICIT, messages: [user([text(words(2000), BREAK)])] })

async function serve(options = {}) {
  const server = await startVendorSimulator({ reply: () => REPLY, ...options })
  onTestFinished(server.close)
  const client = { apiKey: 'none', maxRetries: 0 }
  return {
    server,
    messages: new Anthropic({ ...client, baseURL: server.url }).messages,
    completions: new OpenAI({ ...client, baseURL: `${server.url}/v1` }).chat.completions,
  }
}

test.each([
  ['plain', (messages, params) => messages.create(params)],
  ['streamed', (messages, params) => messages.stream(params).finalMessage()],
])("Anthropic's client, %s, gets answers, usage, and thinking that it can send back", async (_, send) => {
  const { messages } = await serve()
  const first = await send(messages, claudeRequest)
  expect(first).toMatchObject({
    stop_reason: 'tool_use',
    content: [{ type: 'thinking' }, text(REPLY.text), { type: 'tool_use', ...REPLY.toolCall }],
    usage: { input_tokens: 4, cache_creation_input_tokens: 2003, cache_creation: { ephemeral_1h_input_tokens: 2003 } },
  })
  const next = { ...claudeRequest, messages: [...claudeRequest.messages, assistant(first.content), user('More.')] }
  expect((await send(messages, next)).usage.cache_read_input_tokens).toBe(2003)
  await expect(send(messages, { ...next, system: 'Other.' })).rejects.toThrow(Anthropic.BadRequestError)
})

test.each([
  ['plain', (completions) => completions.create(gptRequest)],
  [
    'streamed',
    (completions) =>
      completions.stream({ ...gptRequest, stream_options: { include_usage: true } }).finalChatCompletion(),
  ],
])("OpenAI's client, %s, gets answers and usage", async (_, send) => {
  const { completions } = await serve()
  const call = { function: { name: 'find', arguments: JSON.stringify(REPLY.toolCall.input) } }
  expect(await send(completions)).toMatchObject({
    choices: [{ finish_reason: 'tool_calls', message: { content: REPLY.text, tool_calls: [call] } }],
    usage: { prompt_tokens: 2003, prompt_tokens_details: { cached_tokens: 0, cache_write_tokens: 2003 } },
  })
  expect((await send(completions)).usage).toMatchObject({
    prompt_tokens: 2003,
    prompt_tokens_details: { cached_tokens: 2003 },
  })
})

test('an OpenAI stream has no usage unless it is asked for', async () => {
  const { completions } = await serve()
  const chunks = []
  for await (const chunk of await completions.create({ ...gptRequest, stream: true })) chunks.push(chunk)
  expect(chunks.map(({ choices }) => choices[0].delta.content ?? '').join('')).toBe(REPLY.text)
  expect(chunks.filter((chunk) => 'usage' in chunk)).toEqual([])
})

test("rejections and scripted failures arrive as the clients' own errors, and are logged", async () => {
  const { server, messages, completions } = await serve({
    reply: (_, { index }) => (index === 2 ? { status: 429 } : {}),
  })
  await expect(messages.create(claude({ system: [text('', SHORT)] }))).rejects.toMatchObject({
    status: 400,
    requestID: 'req_sim0',
  })
  await expect(completions.create({ ...gptRequest, model: 'gpt-4o' })).rejects.toMatchObject({
    status: 400,
    param: 'prompt_cache_options',
  })
  await expect(completions.create(gptRequest)).rejects.toThrow(OpenAI.RateLimitError)
  const notJson = await fetch(`${server.url}/v1/messages`, { method: 'POST', body: '{' })
  expect((await notJson.json()).error.message).toContain('not a JSON object')
  expect(server.calls.map(({ status }) => status)).toEqual([400, 400, 429, 400])
})

test('the given clock decides what is readable and what has expired', async () => {
  let now = 0
  const { server, messages } = await serve({ now: () => now, reply: () => ({ delayMs: 5 }) })
  await Promise.all([messages.create(claudeRequest), messages.create(claudeRequest)])
  for (now of [5, 2 * HOUR]) await messages.create(claudeRequest)
  expect(server.calls.map(({ bill }) => bill.usage.cache_read_tokens)).toEqual([0, 0, 2003, 0])
})
