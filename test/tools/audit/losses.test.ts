import { expect, test } from 'vitest'
import { garner } from '../../server/support'
import * as write from '../replay/exports'
import { CLAUDE, replay, saved } from '../replay/support'
import { at, claudeTurn, listLosses } from './logs'

// In dollars a million tokens, Sonnet costs 3.75 to write, 6 to write for an hour, and 0.30 to read.
const first = claudeTurn('a', 0, { written: 100_000, output: 0 })
const firstLong = claudeTurn('a', 0, { written: 100_000, long: 100_000, output: 0 })
const cold = (seconds, usage = {}) => claudeTurn('b', seconds, { written: 110_000, output: 0, ...usage })
const boundary = { type: 'system', subtype: 'compact_boundary', sessionId: 'session', parentUuid: null }

test.for([
  [{ EXPIRED_IN_PAUSE: 0.345 }, [...first, ...cold(301)]],
  [{ UNEXPLAINED_MISS: 0.345 }, [...first, ...cold(299)]],
  [{ UNEXPLAINED_MISS: 0.57 }, [...firstLong, ...cold(3000, { long: 110_000 })]],
  [{ EXPIRED_IN_PAUSE: 0.57 }, [...firstLong, ...cold(4000, { long: 110_000 })]],
  [{ MODEL_CHANGED: 0.115 }, [...first, ...cold(600, { model: 'claude-haiku-4-5' })]],
  [{ COMPACTED_HISTORY: 0.069 }, [...first, boundary, ...cold(600, { read: 10_000, written: 20_000 })]],
  [{}, [...first, ...cold(600, { read: 99_990, written: 10_010 })]],
])('a miss goes to one cause: %j', async ([losses, log]) => {
  expect(listLosses(await replay(log))).toEqual(losses)
})

test('a longer TTL and pings are priced net of their cost', async () => {
  const { data } = await replay([...first, ...cold(500)])
  // The long TTL writes 110,000 tokens and reads 100,000. One ping of 0.03 bridges the pause, and one of 0.033 follows the end.
  expect(data.cost_usd).toEqual({ no_caching: 0.63, as_logged: 0.7875, long_ttl: 0.69, fixed_pings: 0.5055 })
  expect(data.pings).toEqual({ fixed_rule: { most_in_a_pause: 1, pings: 2 } })
})

test('a remedy that costs more than it saves shows as a loss', async () => {
  const { stdout } = await garner('replay', saved([...first, ...cold(90_000)]))
  expect(stdout).toMatch(/Expiry in a pause +1 +\$0\.3[45] +44%/)
  expect(stdout).toContain('The long TTL on every write would have lost $0.47 (60%)')
  expect(stdout).toContain('would have lost $0.06 (8.0%), after their own cost')
})

const withoutBody = (entry) => ({ ...entry, request: { ...entry.request, postData: undefined, body: undefined } })

test.for([
  ['a LiteLLM spend log', (call) => ({ ...write.spendLog(call), proxy_server_request: '{}' })],
  ['redacted LiteLLM payloads', (call) => ({ ...write.payload(call), messages: [{ content: 'redacted-by-litellm' }] })],
  ['Langfuse', (call) => ({ ...write.langfuse(call), input: '', output: '' })],
  ['Helicone', (call) => ({ ...write.helicone(call), request_body: {} })],
  ['OpenTelemetry', (call) => write.span(call, { 'gen_ai.input.messages': '' })],
  ['Bedrock', (call) => ({ ...write.bedrock(call), input: { inputTokenCount: call.input } })],
  ['a HAR', (call) => withoutBody(write.harEntry(call))],
  [
    'redacted prompts',
    (call) => ({ ...write.own(call), request: { model: CLAUDE, messages: [{ role: 'user', content: '[REDACTED]' }] } }),
  ],
  ['claude-trace', (call) => withoutBody(write.claudeTrace(call))],
  [
    'a cassette',
    (call) => ({
      recorded_at: write.harEntry(call).startedDateTime,
      request: { method: 'post', uri: 'https://api.anthropic.com/v1/messages', body: '' },
      response: { body: write.claudeTrace(call).response.body_raw ?? write.claudeTrace(call).response.body },
    }),
  ],
  ['answers alone', (call) => ({ ...write.own(call), request: undefined })],
  ['a request with only a model', (call) => ({ ...write.own(call), request: { model: CLAUDE } })],
])('%s with no prompts has its spend, and unknown losses', async ([, toRow]) => {
  const result = await replay(write.calls.map(toRow))
  const usd = write.calls.reduce((sum, { input, output }) => sum + (3 * input + 15 * output) / 1e6, 0)
  expect(result).toMatchObject({
    code: 0,
    data: { calls: 6, logged_usage: { cost_usd: { logged: expect.closeTo(usd, 8) } } },
  })
  expect(Object.values(listLosses(result))).toEqual([null, null, null, null])
  expect(JSON.stringify(result)).not.toContain(write.SECRET)
})

test('calls that are not linked lose only what they had been reading, and only to expiry', async () => {
  const row = (seconds, read, written) => ({
    timestamp: at(seconds),
    model: CLAUDE,
    usage: { input_tokens: 5, output_tokens: 9, cache_read_input_tokens: read, cache_creation_input_tokens: written },
  })
  const log = [row(0, 0, 50_000), row(10, 0, 50_000), row(20, 10_000, 40_000), row(900, 0, 50_000)]
  expect(listLosses(await replay(log))).toEqual({
    EXPIRED_IN_PAUSE: 0.0345,
    MODEL_CHANGED: null,
    COMPACTED_HISTORY: null,
    UNEXPLAINED_MISS: null,
  })
})

test('a span that encloses another is not a second call, and the advice on prompts is kept', async () => {
  const span = write.span(write.calls[0], { 'gen_ai.input.messages': '' })
  const { data, diagnostics } = await replay([span, { ...span, spanId: 'inner', parentSpanId: span.spanId }])
  expect(data.calls).toBe(1)
  expect(diagnostics[0].message).toContain('CAPTURE_MESSAGE_CONTENT')
})

test("a gateway's session links its calls, in any order of rows", async () => {
  const row = (seconds, session_id, written) => ({
    request_id: `call-${seconds}`,
    call_type: 'acompletion',
    startTime: at(seconds),
    model: CLAUDE,
    session_id,
    prompt_tokens: written,
    completion_tokens: 9,
    metadata: { usage_object: { prompt_tokens: written, cache_creation_input_tokens: written } },
  })
  const log = [row(400, 'a', 110_000), row(0, 'a', 100_000), row(390, 'b', 50_000), row(410, 'a', 5000)]
  expect(listLosses(await replay(log))).toEqual({ EXPIRED_IN_PAUSE: 0.345, COMPACTED_HISTORY: null })
})
