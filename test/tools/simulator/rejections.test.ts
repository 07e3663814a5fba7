import { expect, test } from 'vitest'
import { VendorRejection } from '../../../src/tools/simulator'
import { renderError } from '../../support/vendor/errors'
import { GatewaySimulator } from '../../support/vendor/gateway'
import {
  account,
  assistant,
  BREAK,
  BREAK_LONG,
  claude,
  EXPLICIT,
  gpt,
  LONG,
  SHORT,
  text,
  times,
  user,
  words,
} from './support'

function refusal(format, params, options) {
  try {
    new GatewaySimulator(options).bill(format, params, 0)
  } catch (error) {
    if (error instanceof VendorRejection)
      return { status: error.status, message: error.message, body: renderError(format, error) }
    throw error
  }
}

const saying = (...blocks) => ({ messages: [user(blocks)] })
const marked = (count, marker) => times(count, (i) => text(`${i}`, marker))
const thought = { type: 'thinking', thinking: 'Hm.', signature: 's' }
const callByCode = { type: 'tool_use', id: 'a', name: 'a', input: {}, caller: { type: 'code_execution_20260120' } }
const result = (...content) => ({ type: 'tool_result', tool_use_id: 'a', content })

test.each([
  ['five markers', saying(...marked(5, SHORT)), 'Found 5'],
  ['four markers and a top-level one', { ...SHORT, ...saying(...marked(4, SHORT), text('a')) }, 'Found 5'],
  ['a top-level marker against the last one', { ...SHORT, ...saying(text('a', LONG)) }, 'another ttl'],
  ['1h after 5m', saying(text('a', SHORT), text('b', LONG)), 'must not come after'],
  ['1h after a nested 5m', saying(result(text('a', SHORT)), text('b', LONG)), 'must not come after'],
  ['a marker on empty text', saying(text('', SHORT)), 'Cannot be set'],
  ['a marker on thinking', { messages: [assistant([{ ...thought, ...SHORT }])] }, 'Cannot be set'],
  ['a marker on a deferred tool', { tools: [{ name: 'a', defer_loading: true, ...SHORT }] }, 'tools.0.cache_control'],
  [
    'a marker in a message that is cleared',
    { messages: [user('a'), { role: 'system', clear_at: 'next_user_message', content: [text('b', SHORT)] }] },
    'clear_at',
  ],
  ['a marker on a call by code', { messages: [assistant([{ ...callByCode, ...SHORT }])] }, 'code execution'],
  [
    'a marker on its result',
    { messages: [assistant([callByCode]), user([{ ...result(), ...SHORT }])] },
    'code execution',
  ],
  ['a marker on a message', { messages: [{ ...user('a'), ...SHORT }] }, 'messages.0.cache_control'],
  ['an unknown marker type', saying(text('a', { cache_control: { type: 'forever' } })), 'ephemeral'],
  ['an unknown ttl', saying(text('a', { cache_control: { type: 'ephemeral', ttl: '2h' } })), 'ttl'],
  ['1h on a model without it', { model: 'claude-3-7-sonnet', ...saying(text('a', LONG)) }, 'ttl'],
  ["OpenAI's breakpoint", saying(text('a', BREAK)), 'prompt_cache_breakpoint'],
  ['an unknown field', EXPLICIT, 'prompt_cache_options'],
  ['no model', { model: undefined }, 'model'],
  ['no messages', { messages: [] }, 'messages'],
  ['an unknown role', { messages: [{ role: 'developer', content: 'a' }] }, 'role'],
  ['content of the wrong type', { messages: [user(7)] }, 'string or a list'],
  ['a streamed pre-warm', { max_tokens: 0, stream: true }, 'max_tokens'],
  ['a pre-warm with a forced tool', { max_tokens: 0, tool_choice: { type: 'any' } }, 'max_tokens'],
  ['inference_geo before 4.6', { model: 'claude-sonnet-4-5', inference_geo: 'us' }, 'inference_geo'],
])('Anthropic refuses %s', (_, fields, cause) => {
  expect(refusal('anthropic', claude(fields))).toMatchObject({
    status: 400,
    body: { type: 'error', error: { type: 'invalid_request_error', message: expect.stringContaining(cause) } },
  })
})

test.each([
  ['four markers', saying(text('a', LONG), ...marked(3, SHORT))],
  ['a top-level marker that agrees with the last one', { ...SHORT, ...saying(text('a', SHORT)) }],
  ['a null marker', saying(text('', { cache_control: null }))],
  ['a pre-warm', { max_tokens: 0 }],
])('Anthropic accepts %s', (_, fields) => {
  expect(refusal('anthropic', claude(fields))).toBeUndefined()
})

const PART = 'messages[0].content[0]'

test.each([
  [
    'a breakpoint on an older model',
    { model: 'gpt-5.5', ...saying(text('a', BREAK)) },
    `${PART}.prompt_cache_breakpoint`,
  ],
  ['cache options on an older model', { model: 'gpt-4o', ...EXPLICIT }, 'prompt_cache_options'],
  ['cache options with a retention', { ...EXPLICIT, prompt_cache_retention: '24h' }, 'prompt_cache_options'],
  ['an unknown mode', { prompt_cache_options: { mode: 'off' } }, 'prompt_cache_options.mode'],
  ['12h for the whole request', { prompt_cache_options: { ttl: '12h' } }, 'prompt_cache_options.ttl'],
  [
    'a breakpoint with no mode',
    saying(text('a', { prompt_cache_breakpoint: {} })),
    `${PART}.prompt_cache_breakpoint.mode`,
  ],
  [
    'a breakpoint on a refusal',
    saying({ type: 'refusal', refusal: 'No.', ...BREAK }),
    `${PART}.prompt_cache_breakpoint`,
  ],
  ['a breakpoint on a message', { messages: [{ ...user('a'), ...BREAK }] }, 'messages[0].prompt_cache_breakpoint'],
  ['a breakpoint on a tool', { tools: [{ type: 'function', ...BREAK }] }, 'tools[0].prompt_cache_breakpoint'],
  ["Claude's marker", saying(text('a', SHORT)), `${PART}.cache_control`],
  ['an unknown field', { system: 'a' }, 'system'],
  ['no messages', { messages: [] }, 'messages'],
  ['a message with no content', saying(), 'messages[0].content'],
  ['a long cache key', { prompt_cache_key: 'k'.repeat(65) }, 'prompt_cache_key'],
  ['stream options with no stream', { stream_options: { include_usage: true } }, 'stream_options'],
  ['in_memory on GPT-5.5', { model: 'gpt-5.5', prompt_cache_retention: 'in_memory' }, 'prompt_cache_retention'],
])('OpenAI refuses %s', (_, fields, param) => {
  expect(refusal('openai-chat', gpt(fields))).toMatchObject({
    status: 400,
    body: { error: { type: 'invalid_request_error', param } },
  })
})

test.each([{ orderedBreakpoints: true }, { chatTakesLongLifetime: false }, { rejectField: 'ttl' }])(
  '12h after 30m is refused only under %j',
  (options) => {
    const request = gpt(saying(text('a', BREAK), text('b', BREAK_LONG)))
    expect(refusal('openai-chat', request)).toBeUndefined()
    expect(refusal('openai-chat', request, options).message).toContain('ttl')
  },
)

test('a refused request writes nothing', () => {
  const send = account('anthropic')
  const system = [text(words(2000), SHORT)]
  expect(() => send(claude({ system, ...saying(text('a', LONG)) }))).toThrow(VendorRejection)
  expect(send(claude({ system })).read).toBe(0)
})

test('Bedrock answers a marker for a model without caching with a 403, in both formats', () => {
  const modelId = 'anthropic.claude-3-5-sonnet-20240620-v1:0'
  const messages = [user([{ text: 'a' }, { cachePoint: { type: 'default' } }])]
  const body = JSON.stringify({ anthropic_version: 'bedrock-2023-05-31', max_tokens: 9, ...saying(text('a', SHORT)) })
  expect(refusal('bedrock-converse', { modelId, messages }).status).toBe(403)
  expect(refusal('bedrock-invoke', { modelId, body }).status).toBe(403)
})
