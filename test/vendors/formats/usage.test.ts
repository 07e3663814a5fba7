import { expect, test } from 'vitest'
import { bedrockInvoke } from '../../../src/vendors/formats/bedrock-invoke'
import { readUsage, streamUsage } from '../../../src/vendors/formats/usage'

const BILLED = {
  input_tokens: 100,
  output_tokens: 7,
  cache_read_tokens: 900,
  cache_write_tokens: 0,
  cache_write_long_tokens: 0,
}
const claude = { input_tokens: 100, output_tokens: 7, cache_read_input_tokens: 900 }
const chat = { prompt_tokens: 1000, completion_tokens: 7, prompt_tokens_details: { cached_tokens: 900 } }
const responses = { input_tokens: 1000, output_tokens: 7, input_tokens_details: { cached_tokens: 900 } }
const converse = { inputTokens: 100, outputTokens: 7, cacheReadInputTokens: 900 }
const gemini = { promptTokenCount: 1000, cachedContentTokenCount: 900, candidatesTokenCount: 3, thoughtsTokenCount: 4 }
const bytes = (value) => new TextEncoder().encode(JSON.stringify(value))

test.each([
  { usage: claude },
  { usage: chat },
  { usage: responses },
  { usage: converse },
  { usageMetadata: gemini },
  { usage: { prompt_tokens: 1000, completion_tokens: 7, prompt_cache_hit_tokens: 900 } },
  { usage: { ...chat, completion_tokens: 2, total_tokens: 1007 } },
])('%j is 100 fresh and 900 read', (response) => {
  expect(readUsage(response)).toEqual(BILLED)
})

test.each([
  {
    events: [
      { message: { usage: { ...claude, output_tokens: 1 } } },
      { usage: { output_tokens: 7, input_tokens: null } },
    ],
  },
  { events: [{ usage: null }, { usage: chat }] },
  { events: [{ x_groq: { usage: chat } }] },
  { events: [{ response: { usage: null } }, { response: { usage: responses } }] },
  { events: [{ metadata: { usage: converse } }, 'noise'] },
  { events: [{ usageMetadata: { promptTokenCount: 1000 } }, { usageMetadata: gemini }, { usageMetadata: {} }] },
])('a stream gives its totals once: $events', ({ events }) => {
  expect([...events].reduce((soFar, event) => streamUsage(event, soFar), null)).toEqual(BILLED)
})

test.each([
  { ...claude, cache_creation_input_tokens: 50, cache_creation: { ephemeral_1h_input_tokens: 20 } },
  {
    ...converse,
    cacheWriteInputTokens: 50,
    cacheDetails: [
      { ttl: '1h', inputTokens: 20 },
      { ttl: '5m', inputTokens: 30 },
    ],
  },
  {
    ...responses,
    input_tokens: 1050,
    input_tokens_details: {
      cached_tokens: 900,
      cache_write_tokens: 50,
      cache_write_tokens_details: { ttl_12h_tokens: 20 },
    },
  },
])('long writes are told apart: %j', (usage) => {
  expect(readUsage({ usage })).toEqual({ ...BILLED, cache_write_tokens: 50, cache_write_long_tokens: 20 })
})

test('InvokeModel has its usage in bytes', () => {
  expect(readUsage({ body: bytes({ usage: claude }) }, bedrockInvoke)).toEqual(BILLED)
  const event = bedrockInvoke.encoding.decodeEvent({ chunk: { bytes: bytes({ message: { usage: claude } }) } })
  expect(streamUsage(event, null)).toEqual(BILLED)
  expect(readUsage({ body: new Uint8Array([0xff]) }, bedrockInvoke)).toBeNull()
})

test.each([null, 'Hey.', {}, { usage: {} }, { usage: { prompt_tokens: -1 } }])('%j has no usage', (response) => {
  expect(readUsage(response)).toBeNull()
})
