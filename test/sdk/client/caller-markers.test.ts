import { expect, test } from 'vitest'
import { stripMarkers } from '../../../src/vendors/formats/strip-markers'
import { BREAK, EXPLICIT, LONG, SHORT, text, user, words } from '../../tools/simulator/support'
import { clientsOf, withSimulator } from '../../vendors/streams/support'
import { deepFreeze, setUp, toClaude, toGpt } from './support'

const REPLACE = { callerMarkers: 'replace' }
const POINT = { cachePoint: { type: 'default', ttl: '1h' } }
const schema = { type: 'object', properties: { cache_control: { type: 'string' } } }

/** Each makes a request with the given marker, or without one. */
const FORMATS = {
  Messages: (mark = LONG) =>
    toClaude({
      ...mark,
      tools: [{ name: 'a', input_schema: schema, ...mark }],
      system: [text(words(3000), mark)],
      messages: [user([{ type: 'tool_result', tool_use_id: 'a', content: [text('Done.', mark)] }])],
    }),
  Chat: (mark = BREAK) =>
    toGpt({
      ...(mark === BREAK && EXPLICIT),
      messages: [{ role: 'system', content: [text(words(3000), mark)] }, user('Hey.')],
    }),
  Responses: (mark = BREAK) => ({
    model: 'gpt-6.2-sol',
    prompt_cache_options: { comparison_response_id: 'resp_1', ...(mark === BREAK && { mode: 'implicit', ttl: '12h' }) },
    input: [
      { type: 'function_call_output', call_id: 'a', output: [{ type: 'input_text', text: words(3000), ...mark }] },
    ],
  }),
  Converse: (mark = POINT) => {
    const point = mark === POINT ? [POINT] : []
    return {
      modelId: 'global.anthropic.claude-sonnet-5-5',
      toolConfig: { tools: [{ toolSpec: { name: 'a', inputSchema: { json: schema } } }, ...point] },
      system: [{ text: words(3000) }, ...point],
      messages: [user([{ text: 'Hey.' }, ...point])],
    }
  },
  InvokeModel: (mark = LONG) => ({
    modelId: 'global.anthropic.claude-sonnet-5-5',
    body: JSON.stringify({ max_tokens: 9, system: [text(words(3000), mark)], messages: [user('Hey.')] }),
  }),
  OpenRouter: (mark = SHORT) => ({
    model: 'anthropic/claude-sonnet-5.5',
    messages: [
      { role: 'system', content: [text(words(3000), mark)] },
      { ...user('Hey.'), ...mark },
    ],
  }),
}

test.each(Object.entries(FORMATS))('%s is planned as if it had come with no marker', async (_, make) => {
  const { g } = await setUp()
  const [marked, bare] = [deepFreeze(make()), make({})]
  expect(g.explain(marked, REPLACE).request).toEqual(g.explain(bare).request)
  expect(g.explain(marked).markers.map(({ by }) => by)).toContain('caller')
  expect(stripMarkers(bare)).toBe(bare)
})

test('markers are replaced through g.fetch too', async () => {
  const { g, url, calls } = await withSimulator()
  const { anthropic } = clientsOf(url, { fetch: g.with(REPLACE).fetch })
  await anthropic.messages.create(toClaude({ system: [text(words(3000), LONG)] }))
  expect(calls[0].bill.usage).toMatchObject({ cache_write_long_tokens: 0, input_tokens: 0 })
})

test("if the vendor refuses the result, the caller's own request goes out, now and for a while", async () => {
  const reply = (_, { index }) => (index === 0 ? { status: 400, message: 'Not like that.' } : {})
  const { send, calls } = await setUp(REPLACE, { reply })
  const request = toClaude({ system: [text(words(3000), LONG)] })
  await send(request)
  await send(request)
  expect(calls[1].request).toEqual(request)
  expect(calls[2].request.system).toEqual(request.system)
})

test.each([
  ['only warms the cache', toClaude({ max_tokens: 0, system: [text(words(3000), LONG)] })],
  ['goes where Garner places none', toGpt({ model: 'house-model', messages: [user([text(words(3000), LONG)])] })],
])('a request that %s keeps its markers', async (_, request) => {
  const { g } = await setUp(REPLACE)
  expect(JSON.stringify(g.explain(request).request)).toContain('"ttl":"1h"')
})
