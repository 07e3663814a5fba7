import { expect, test } from 'vitest'
import { claude, gpt, HOUR, SECOND } from '../../tools/simulator/support'
import { collect, TOOL_CALL } from '../../vendors/formats/support'
import { COSTLY, FORMATS, GREEDY, gemini, jsonStore, MEMOIZE, otherGarner, same, setUp } from './support'

test.each([
  [true, HOUR],
  [{ ttlSeconds: 10 }, 10 * SECOND],
  [{ ttlSeconds: 86_400 }, 24 * HOUR],
])('memoize: %j serves an answer for %i ms, which hits do not extend', async (memoize, ttl) => {
  const { hitsOf, clock } = await setUp({ memoStorage: jsonStore() })
  const params = claude({ temperature: 1 })
  await hitsOf(1, params, { memoize }, ttl - 1)
  expect(await hitsOf(1, params, { memoize })).toEqual([true])
  clock.now += 1
  expect(await hitsOf(2, params, { memoize })).toEqual([false, true])
})

test('the shorter of the two lifetimes counts, whether it is the writer’s or the reader’s', async () => {
  const { hitsOf } = await setUp()
  await hitsOf(1, GREEDY, MEMOIZE, 20 * SECOND)
  expect(await hitsOf(1, GREEDY, { memoize: { ttlSeconds: 10 } }, 20 * SECOND)).toEqual([false])
  expect(await hitsOf(1, GREEDY, MEMOIZE)).toEqual([false])
})

test('a call that did not opt in gets no answer that another stored', async () => {
  const { hitsOf } = await setUp()
  expect(await hitsOf(2, claude({ temperature: 1 }), MEMOIZE)).toEqual([false, true])
  expect(await hitsOf(1, claude({ temperature: 1 }))).toEqual([false])
})

test.each([{ memoize: false }, { privacy: 'sensitive' }, { privacy: 'sensitive', memoize: true }])(
  '%j beats a nomination, and stores nothing',
  async (options) => {
    const memoStorage = jsonStore()
    const { everyHalfMinute, g } = await setUp({ memoStorage }, same)
    expect((await everyHalfMinute(8, COSTLY)).at(-1)).toBe(true)
    expect(await everyHalfMinute(1, COSTLY, options)).toEqual([false])
    await g.memo.clear()
    await everyHalfMinute(1, COSTLY, options)
    expect(memoStorage.texts.size).toBe(0)
  },
)

test('a sensitive view is not memoized by a call that opts in', async () => {
  const { g, vendor, calls } = await setUp()
  for (let call = 0; call < 2; call++) await g.with({ privacy: 'sensitive' }).call(GREEDY, vendor, MEMOIZE)
  expect(calls).toHaveLength(2)
})

test('memoizationEnabled: false beats opting in', async () => {
  const { hitsOf, events } = await setUp({ memoizationEnabled: false })
  expect(await hitsOf(2, GREEDY, MEMOIZE)).toEqual([false, false])
  expect(events.map(({ fingerprint }) => fingerprint)).toEqual([null, null])
})

test('memoizationMaxEntries drops the answer that was used longest ago', async () => {
  const { send } = await setUp({ memoizationMaxEntries: 2 })
  const hits = []
  for (const max_tokens of [1, 2, 1, 3, 1, 2]) hits.push((await send(claude({ max_tokens }), MEMOIZE)).memoized)
  expect(hits).toEqual([false, false, true, false, true, false])
})

test('tenants that send one request through one store each get their own answer', async () => {
  const memoStorage = jsonStore()
  const { g, vendor } = await setUp({ memoStorage })
  for (const worker of [g, g, otherGarner({ memoStorage }).g]) {
    const ask = (scope) => worker.with({ scope }).call(GREEDY, vendor, MEMOIZE)
    const texts = []
    for (const scope of ['a', 'b', undefined]) texts.push((await ask(scope)).response.content[0].text)
    expect(texts).toEqual(['Answer 0.', 'Answer 1.', 'Answer 2.'])
  }
})

test('an answer that calls a tool is served only to calls that opt in', async () => {
  let reply: object = { text: 'Fine.' }
  const { g, send, everyHalfMinute } = await setUp({}, () => reply)
  expect((await everyHalfMinute(8, COSTLY)).at(-1)).toBe(true)
  await g.memo.clear()
  reply = { toolCall: TOOL_CALL }
  const hits = []
  for (const options of [{}, MEMOIZE, MEMOIZE, {}]) hits.push((await send(COSTLY, options)).memoized)
  expect(hits).toEqual([false, false, true, false])
})

test.each([
  ['responses', { previous_response_id: 'resp_1' }],
  ['responses', { conversation: 'conv_1' }],
  ['responses', { prompt: { id: 'pmpt_1' } }],
  ['responses', { background: true }],
  ['responses', { input: [{ type: 'item_reference', id: 'msg_1' }] }],
  ['responses', { tools: [{ type: 'file_search', vector_store_ids: ['vs_1'] }] }],
  ['responses', { store: true }],
  ['responses', { prompt_cache_options: { prewarm: true } }],
  ['responses', { context_management: [{ type: 'compaction' }] }],
  ['responses', { input: [{ type: 'compaction_trigger' }] }],
  ['chat', { store: true }],
  ['anthropic', { thread: { type: 'create' } }],
  ['anthropic', { compaction: {} }],
  ['anthropic', { context_management: { edits: [{ type: 'compact_20260112' }] } }],
  ['anthropic', { diagnostics: { previous_message_id: null } }],
  ['anthropic', { max_tokens: 0 }],
  ['invoke', { body: JSON.stringify({ ...FORMATS.invoke.body, thread: { type: 'create' } }) }],
  ['converse', { additionalModelRequestFields: { thread: { type: 'create' } } }],
  ['gemini', { config: { store: true } }],
  ['gemini', { config: { continuationToken: 'next' } }],
  ['chat', { web_search_options: {} }],
  ['chat', { model: 'gpt-4o-search-preview' }],
  ['anthropic', { tools: [{ type: 'web_search_20250305', name: 'web_search' }] }],
  ['anthropic', { tools: [{ type: 'not_yet_invented', name: 'new' }] }],
  ['anthropic', { mcp_servers: [{ type: 'url', name: 'docs' }] }],
  ['anthropic', { container: 'container_1' }],
  ['gemini', { config: { cachedContent: 'cachedContents/1' } }],
  ['gemini', { config: { tools: [{ functionDeclarations: [], googleSearch: {} }] } }],
  ['converse', { toolConfig: { tools: [{ systemTool: { name: 'nova_grounding' } }] } }],
  ['converse', { additionalModelRequestFields: { tools: [{ type: 'web_search_20250305', name: 'web_search' }] } }],
])('%s with %j rests on the vendor or leaves state there, and is never memoized', async (name, fields) => {
  const { g, url } = await setUp()
  const { params, callbackTo } = FORMATS[name]
  // The simulator has no such state or tools, so it is asked without them.
  const hits = async (request) => (await g.call(request, () => callbackTo(url)(params), MEMOIZE)).memoized
  expect([await hits(params), await hits(params)]).toEqual([false, true])
  expect([await hits({ ...params, ...fields }), await hits({ ...params, ...fields })]).toEqual([false, false])
})

test.each([
  ['Claude', claude({ tools: [{ name: 'look', input_schema: { type: 'object' } }] })],
  ['Chat', gpt({ tools: [{ type: 'function', function: { name: 'look', parameters: { type: 'object' } } }] })],
])("%s with the caller's own tools is memoized", async (_, params) => {
  const { hitsOf } = await setUp()
  expect(await hitsOf(2, params, MEMOIZE)).toEqual([false, true])
})

const inChoice = (fields) => (response) => Object.assign(response.choices[0], fields)
const atTop = (fields) => (response) => Object.assign(response, fields)

test.each([
  ['anthropic', 'a paused turn', atTop({ stop_reason: 'pause_turn' })],
  ['anthropic', 'no stop reason', atTop({ stop_reason: null })],
  ['anthropic', 'a container', atTop({ container: { id: 'container_1' } })],
  ['converse', 'an unknown stop reason', atTop({ stopReason: 'not_yet_invented' })],
  ['chat', 'an upstream limit', inChoice({ native_finish_reason: 'MAX_TOKENS' })],
  ['chat', 'an error in a choice', inChoice({ error: { code: 502 } })],
  ['responses', 'an incomplete item', (response) => Object.assign(response.output.at(-1), { status: 'incomplete' })],
  ['responses', 'incomplete details', atTop({ incomplete_details: { reason: 'content_filter' } })],
  ['responses', 'a conversation', atTop({ conversation: { id: 'conv_1' } })],
  ['gemini', 'an unknown ending', (response) => Object.assign(response.candidates[0], { finishReason: 'OTHER' })],
])('%s: an answer with %s is not stored', async (name, _, alter) => {
  const { g, url } = await setUp()
  const { params, callbackTo } = FORMATS[name]
  const answer = await callbackTo(url)(params)
  alter(answer)
  await g.call(params, () => answer, MEMOIZE)
  expect((await g.call(params, () => answer, MEMOIZE)).memoized).toBe(false)
})

test('a call to an unknown provider is never memoized', async () => {
  const { g, vendor } = await setUp()
  const answer = await vendor(gpt())
  const ask = () => g.call(gpt({ model: 'house-model' }), () => answer, MEMOIZE)
  expect([(await ask()).memoized, (await ask()).memoized]).toEqual([false, false])
})

test('a stream is never memoized', async () => {
  const { send, calls } = await setUp()
  await send(GREEDY, MEMOIZE)
  for (let call = 0; call < 2; call++) await collect((await send({ ...GREEDY, stream: true }, MEMOIZE)).response)
  expect(calls).toHaveLength(3)
})

test('a callback that streams or counts the same params is not handed the stored response', async () => {
  const { g, url, anthropic, send, calls } = await setUp()
  const { params, callbackTo } = FORMATS.gemini
  await g.call(params, callbackTo(url), MEMOIZE)
  const chunks = await g.call(params, (p) => gemini(url).generateContentStream(p), MEMOIZE)
  expect((await collect(chunks.response)).map(({ text }) => text).join('')).toBe('Answer 1.')

  await send(GREEDY, MEMOIZE)
  const helper = await g.call(GREEDY, (p) => anthropic.messages.stream(p), MEMOIZE)
  expect(await helper.response.finalText()).toBe('Answer 3.')
  const counter = { countTokens: (_) => ({ input_tokens: 3 }) }
  expect((await g.call(GREEDY, (p) => counter.countTokens(p), MEMOIZE)).response).toEqual({ input_tokens: 3 })
  expect(calls).toHaveLength(4)
})

test('a message that was gathered from a stream is not stored', async () => {
  const { g, anthropic, hitsOf } = await setUp()
  await g.call(GREEDY, (p) => anthropic.messages.stream(p).finalMessage(), MEMOIZE)
  expect(await hitsOf(2, GREEDY, MEMOIZE)).toEqual([false, true])
})

test('a callback that has picked its response apart is not handed a whole one', async () => {
  const { g, vendor, send } = await setUp()
  const textOnly = async (params) => (await vendor(params)).content[0].text
  await g.call(GREEDY, textOnly, MEMOIZE)
  await send(GREEDY, MEMOIZE)
  expect(await g.call(GREEDY, textOnly, MEMOIZE)).toEqual({ response: 'Answer 2.', memoized: false })
})
