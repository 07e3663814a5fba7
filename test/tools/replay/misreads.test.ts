import { expect, test } from 'vitest'
import { handbook } from '../../../examples/support/handbook'
import { garner } from '../../server/support'
import { ask, rebuild, replay, rows, saved } from './support'

/** As LiteLLM's spend log keeps a long string: 35% of 2,048 characters from its start, and 65% from its end. */
const cut = (text, note = '') =>
  `${text.slice(0, 716)}... (litellm_truncated skipped ${text.length - 2047} chars${note}) ...${text.slice(-1331)}`
const TOKENS = Math.round(handbook.length / 4)
const billed = (input_tokens, more = {}) => ({ usage: { input_tokens, output_tokens: 50, ...more } })
const logOf = (system, response = undefined) =>
  rows(4, (index) => ({ request: ask(`Question ${index}?`, { system }), response }))
const withResult = (content) =>
  ask('', {
    messages: [
      { role: 'user', content: 'Read it.' },
      { role: 'assistant', content: [{ type: 'tool_use', id: 'a', name: 'read', input: {} }] },
      { role: 'user', content: [{ type: 'tool_result', tool_use_id: 'a', content }] },
    ],
  })

test('a truncated prompt costs what the whole one does, and the output says so', async () => {
  const { data } = await replay(logOf(cut(handbook)))
  expect(data.cost_usd).toEqual((await replay(logOf(handbook))).data.cost_usd)
  expect(data.notes).toMatchObject([{ code: 'RESTORED_PROMPT', calls: 4 }])
})

test('no finding rests on filler', async () => {
  const log = (keep) => rows(10, (at) => ({ request: ask('Why?', { system: keep(`It is 9:0${at}. ${handbook}`) }) }))
  expect((await replay(log(String))).diagnostics).not.toEqual([])
  const { stdout } = await garner('replay', saved(log(cut)))
  expect(stdout).toMatch(/logger cut text.*Findings are withheld for anthropic\/claude-sonnet-4-6/s)
  expect(stdout).not.toMatch(/Still wasted|No findings/)
})

test.for([
  cut(
    handbook,
    '. Truncation is a DB storage safeguard. Full data is logged to callbacks (OTEL, Datadog, etc.). See env.',
  ),
  `${handbook.slice(0, 500)}...[truncated ${handbook.length - 500} chars]`,
  `${handbook.slice(0, 500)}... [${(handbook.length - 500).toLocaleString('en-US')} characters omitted] ...`,
  `${handbook.slice(0, 500)}... ${handbook.length - 500} more characters`,
])('a mark that states a length is filled to it, case %#', (system) => {
  for (const response of [undefined, billed(TOKENS)]) {
    const { params, mayMemoize } = rebuild({ request: ask('Why?', { system }), response })
    expect([String(params.system).length, mayMemoize]).toEqual([handbook.length, false])
  }
})

test.for([
  ['gpt-4o', { messages: [{ role: 'user', content: cut(handbook) }] }],
  ['gpt-4o', { input: cut(handbook) }],
  ['gemini-2.5-flash', { contents: 'Why?', config: { system_instruction: cut(handbook) } }],
  [undefined, { modelId: 'us.amazon.nova-pro-v1:0', messages: [{ role: 'user', content: [{ text: cut(handbook) }] }] }],
  [undefined, { modelId: 'us.anthropic.claude-sonnet-4-6', body: JSON.stringify(ask(cut(handbook), { system: '' })) }],
] as const)('a cut text is restored in every request format, case %#', ([model, request]) => {
  expect(JSON.stringify(rebuild({ request: { model, ...request } }).params).length).toBeGreaterThan(handbook.length)
})

test.for([
  [ask('redacted-by-litellm'), 'placeholder'],
  [ask('Why?', { messages: '<truncated due to size exceeding limit>' }), 'placeholder'],
  [ask('[REDACTED]'), 'placeholder'],
  [ask('Why?', { system: '<omitted>' }), 'placeholder'],
  [withResult('__REDACTED__'), 'placeholder'],
  [ask('Once upon a... [truncated]'), 'not by how much'],
  [ask('a... (litellm_truncated skipped 99999999999 chars) ...z'), 'than any model takes'],
  [ask(''), 'empty'],
] as const)('a prompt whose size is lost is skipped, case %#', ([request, reason]) => {
  expect(() => rebuild({ request })).toThrow(
    expect.objectContaining({ code: 'INCOMPLETE_PROMPT', message: expect.stringContaining(reason) }),
  )
})

test('usage far above the text is a prompt with a part left out', async () => {
  const { code, data, diagnostics } = await replay(logOf(undefined, billed(6900)))
  expect([code, data.simulated, data.calls]).toEqual([0, false, 4])
  expect(diagnostics[0]).toMatchObject({ code: 'NO_PROMPTS', message: expect.stringContaining('6,900 tokens') })
})

test("an application's own marks, and texts that are dense in tokens, are whole", () => {
  const request = withResult('line 1\n... [50000 characters truncated] ...')
  expect(rebuild({ request, response: billed(TOKENS + 40) })).toMatchObject({ params: request, notes: new Set() })
  expect(rebuild({ request }).notes).toEqual(new Set(['SHORTENED_RESULT']))
  expect(rebuild({ request, response: billed(TOKENS + 12_500) }).notes).toEqual(new Set(['RESTORED_PROMPT']))
  expect(rebuild({ request: ask('[Image removed]'), response: billed(TOKENS) }).notes).toEqual(
    new Set(['MASKED_PROMPT']),
  )
  const tools = [{ name: 'tag', input_schema: { enum: ['redacted'] } }]
  expect(rebuild({ request: ask('Why was the file truncated (again)?', { tools }) }).notes).toEqual(new Set())
  for (const system of ['退款将在五天内到账。'.repeat(400), '12,7;'.repeat(800)]) {
    expect(rebuild({ request: ask('Why?', { system }), response: billed(4000) }).answer.tokenScale).toBeCloseTo(4, 0)
  }
})

test('masked words, files and stored prompts are noted', () => {
  expect(rebuild({ request: ask('I am [REDACTED].') })).toMatchObject({
    mayMemoize: false,
    notes: new Set(['MASKED_PROMPT']),
  })
  const file = ask([{ type: 'document', source: { type: 'base64', data: cut(handbook) } }])
  expect(rebuild({ request: file, response: billed(90_000) })).toMatchObject({
    inputTokens: 90_000,
    notes: new Set(['UNSEEN_INPUT']),
  })
  const stored = { model: 'gpt-4o', input: 'And?', previous_response_id: 'resp_1' }
  const response = billed(9000, { input_tokens_details: { cached_tokens: 8000 } })
  expect(rebuild({ request: stored, response }).fixedUsage).toMatchObject({
    input_tokens: 1000,
    cache_read_tokens: 8000,
  })
})

const CLAUDE_USAGE = { input_tokens: '500', cache_read_input_tokens: '2000', output_tokens: '70' }
const CHAT_USAGE = { prompt_tokens: 2500, completion_tokens: 70, prompt_tokens_details: { cached_tokens: 2000 } }
const GEMINI_USAGE = {
  prompt_token_count: 2500,
  cached_content_token_count: '2000',
  candidates_token_count: 30,
  thoughts_token_count: 40,
  tool_use_prompt_token_count: null,
}
const METRICS = { inputTokenCount: 500, cacheReadInputTokenCount: 2000, outputTokenCount: 70 }
const STREAM = [
  { type: 'message_start', message: { usage: { ...CLAUDE_USAGE, output_tokens: 1 } } },
  { type: 'content_block_delta', delta: { text: 'word'.repeat(9) } },
  { type: 'message_delta', usage: { output_tokens: '70' } },
]
const USAGES = {
  'numbers as text': { usage: CLAUDE_USAGE },
  "Python's Gemini": { candidates: [], usage_metadata: GEMINI_USAGE },
  'a JSON string inside': { usage: JSON.stringify(CHAT_USAGE) },
  'JSON encoded twice': JSON.stringify(JSON.stringify({ usage: CHAT_USAGE })),
  "Python's dict": `{'note': "it's", 'done': True, 'usage': ${JSON.stringify(CLAUDE_USAGE).replaceAll('"', "'")}}`,
  "Python's object": 'ModelResponse(id="a", usage=Usage(completion_tokens=70, prompt_tokens=2500, cached_tokens=2000))',
  'JSON that is cut': `{"id": "a", "choices": [{"mess... (litellm_truncated) ... "usage": ${JSON.stringify(CHAT_USAGE)}}`,
  LangChain: { usage_metadata: { input_tokens: 2500, output_tokens: 70, input_token_details: { cache_read: 2000 } } },
  Converse: [{ metadata: { usage: { inputTokens: '500', cacheReadInputTokens: '2000', outputTokens: '70' } } }],
  "Bedrock's chunks": [{ chunk: { bytes: btoa(JSON.stringify({ 'amazon-bedrock-invocationMetrics': METRICS })) } }],
  events: STREAM,
  'events as strings': STREAM.map((event) => JSON.stringify(event)),
  'events in one string': JSON.stringify(STREAM),
  'a Responses stream': [{ type: 'response.completed', response: { usage: CHAT_USAGE } }],
  'usage by itself': CHAT_USAGE,
}
const SHORT = ask('Why?', { system: 'word'.repeat(2000) })

test.for(Object.keys(USAGES))('usage is read from %s', (name) => {
  expect(rebuild({ request: SHORT, response: USAGES[name] })).toMatchObject({
    usage: { promptTokens: 2500, cacheReadTokens: 2000 },
    answer: { outputTokens: 70 },
  })
})

test("the row's own counts fill what the response lacks", () => {
  const usage = { promptTokens: '2500', outputTokens: 70, cacheReadTokens: 2000 }
  for (const response of [
    '{}',
    { usage: { prompt_tokens: 0, completion_tokens: 0 } },
    billed(2500, { output_tokens: 0 }),
  ]) {
    expect(rebuild({ request: SHORT, response, usage }).usage).toMatchObject({ ...usage, promptTokens: 2500 })
  }
})

test.for([
  ...['{}', '"{}"', '[]', 'null', 'None', '', '  ', '""', 'redacted-by-litellm', '[REDACTED]', '{"error":"busy"}'],
  ...['<openai.Stream object at 0x7f>', '[object Object]', 'It was... [truncated]', {}, null, [[]]],
  { text: 'redacted-by-litellm' },
  { choices: [{ message: { content: 'redacted-by-litellm' }, finish_reason: 'stop' }] },
  { choices: [{ message: { content: '' }, finish_reason: 'stop' }], usage: { prompt_tokens: 0, completion_tokens: 0 } },
  { usage: { input_tokens: 2000 } },
])('%j is no answer', (response) => {
  expect(rebuild({ request: SHORT, response })).toMatchObject({ hasOutput: false, answer: { outputTokens: 0 } })
})

test.for([
  ['{"label": "spam"}', 5],
  [{ role: 'assistant', content: 'word'.repeat(9) }, 9],
  [STREAM.slice(0, 2), 9],
  [{ candidates: [{ content: { parts: [{ text: 'word' }] }, finish_reason: 'STOP' }] }, 1],
] as const)('the output of %j is estimated, with a note', ([response, outputTokens]) => {
  expect(rebuild({ request: SHORT, response })).toMatchObject({
    answer: { outputTokens },
    notes: new Set(['ESTIMATED_OUTPUT']),
  })
})

test('estimates are scaled to the usage, also against the minimum, and the two bills stand side by side', async () => {
  // The text makes 900 tokens, which the model would not cache. The log counts 1,200, and shows no cache read.
  const request = ask('Why?', { system: 'x'.repeat(3572), cache_control: { type: 'ephemeral' } })
  const log = rows(2, () => ({ request, response: billed(0, { cache_creation_input_tokens: 1200 }) }))
  const { data } = await replay(log)
  expect(data.input_cost_usd).toMatchObject({ no_caching: 0.0072, as_logged: 0.00486 })
  expect(data.logged_usage).toEqual({
    calls: 2,
    input_tokens: 0,
    cache_read_tokens: 0,
    cache_write_tokens: 2400,
    cache_write_long_tokens: 0,
    output_tokens: 100,
    calls_without_cache_counts: 0,
    input_cost_usd: { logged: 0.009, simulated: 0.00486 },
    cost_usd: { logged: 0.0105, simulated: 0.00636 },
  })
  expect((await garner('replay', saved(log))).stdout).toMatch(/Logged usage.*Simulated, as logged.*46%\s+too\s+low/s)
  expect(rebuild({ request, response: billed(1200) }, 'claude-haiku-4-5').usage).toBeUndefined()
  expect(rebuild({ request, response: billed(3) })).toMatchObject({
    usage: undefined,
    notes: new Set(['USAGE_TOO_LOW']),
  })
})

test('an automatic cache is still hit when each call has its own scale', async () => {
  const request = (at) => ({ model: 'gpt-4o', input: `${handbook} ${at}` })
  const { data } = await replay(rows(4, (at) => ({ request: request(at), usage: { promptTokens: TOKENS + 99 * at } })))
  expect(data.input_cost_usd.as_logged).toBeLessThan(0.7 * data.input_cost_usd.no_caching)
  expect(data.logged_usage.calls_without_cache_counts).toBe(4)
})

test("usage beside the request is read in a vendor's spelling too", async () => {
  const replayWith = async (fields) =>
    (await replay(rows(2, (index) => ({ request: ask(`Question ${index}?`), ...fields })))).data.cost_usd
  const inResponse = await replayWith({ response: billed(TOKENS) })
  expect(await replayWith(billed(TOKENS))).toEqual(inResponse)
  expect(await replayWith({})).not.toEqual(inResponse)
})
