import { expect, test } from 'vitest'
import { HOUR, SHORT, text } from '../../tools/simulator/support'
import { markersIn, setUp, toClaude, toGpt } from './support'

const statuses = (calls) => calls.map(({ status }) => status)

test.each([
  ['cache_control', toClaude()],
  ['prompt_cache_breakpoint', toGpt()],
])('a refused %s is retried without it, and left out for a while', async (rejectField, request) => {
  const { send, calls, clock, warnings } = await setUp({}, { rejectField })
  await send(request)
  expect(calls[1].request).toEqual(request)
  await send(request)
  expect(statuses(calls)).toEqual([400, 200, 200])
  expect(warnings).toEqual([expect.stringContaining(request.model)])
  clock.now += 48 * HOUR
  await send(request)
  expect(statuses(calls).slice(3)).toEqual([400, 200])
})

test('one model’s refusal does not stop markers for another', async () => {
  const reply = (_, { index }) => (index === 0 ? { status: 422, message: 'cache_control is not permitted' } : {})
  const { send, calls } = await setUp({}, { reply })
  await send(toClaude())
  await send(toClaude({ model: 'claude-opus-5' }))
  expect(calls.map(({ request }) => markersIn(request) > 0)).toEqual([true, false, true])
})

test('retryUnedited: false lets the refusal through', async () => {
  const { send, calls } = await setUp({ retryUnedited: false }, { rejectField: 'cache_control' })
  await expect(send(toClaude())).rejects.toMatchObject({ status: 400 })
  expect(calls).toHaveLength(1)
})

test.each([
  [400, 'max_tokens is too large'],
  [429, 'Too many cache_control writes'],
  [500, 'cache_control failed'],
])('%i "%s" is not retried', async (status, message) => {
  const { send, calls } = await setUp({}, { reply: () => ({ status, message }) })
  await expect(send(toClaude())).rejects.toMatchObject({ status })
  expect(calls).toHaveLength(1)
})

test('a refusal of the caller’s own marker is not retried when Garner added none', async () => {
  const { send, calls } = await setUp({ maxMarkers: 1 }, { rejectField: 'cache_control' })
  await expect(send(toClaude({ system: [text('Own.', SHORT)] }))).rejects.toMatchObject({ status: 400 })
  expect(calls).toHaveLength(1)
})

test('there is one retry, and its error is the one that the caller gets', async () => {
  const { g, send, calls } = await setUp(
    {},
    { reply: (_, { index }) => ({ status: 400, message: `cache_control ${index}` }) },
  )
  await expect(send(toClaude())).rejects.toThrow('cache_control 1')
  expect(calls).toHaveLength(2)
  expect(await g.telemetry.getSummary(1)).toMatchObject({ calls: 1, failed_calls: 1 })
})

const refusal = (fields) => Object.assign(new Error(fields.message), fields)

test.each([
  [
    "Bedrock's 403",
    refusal({ message: 'Your request did not allow prompt caching.', $metadata: { httpStatusCode: 403 } }),
  ],
  ["a router's 404", refusal({ message: 'No endpoints support cache_control', status: 404 })],
  ['a wish for a string', refusal({ message: 'messages.0.content: Input should be a valid string', status: 422 })],
  ["the AI SDK's own check", refusal({ message: 'Invalid prompt', name: 'AI_InvalidPromptError' })],
  ["a framework's wrapper", new Error('failed', { cause: refusal({ message: 'cache_control', statusCode: 400 }) })],
])('%s does not reach the caller', async (_, error) => {
  const { g } = await setUp()
  const vendor = async (request) => (markersIn(request) > 0 ? Promise.reject(error) : 'ok')
  expect((await g.call(toClaude(), vendor)).response).toBe('ok')
  expect(markersIn(g.explain(toClaude()).request)).toBe(0)
})

test('a 403 is retried through g.fetch, and where the callback gives the response itself', async () => {
  const vendor = async (_, { body }) =>
    body.includes('cache_control') ? new Response('prompt caching is not allowed', { status: 403 }) : Response.json({})
  const post = (fetch, body) => fetch('http://127.0.0.1/v1/messages', { method: 'POST', body: JSON.stringify(body) })
  const [first, second] = [await setUp(), await setUp()]
  expect((await post(first.g.wrapFetch(vendor), toClaude())).status).toBe(200)
  expect((await second.g.call(toClaude(), (request) => post(vendor, request))).response.status).toBe(200)
})

test.each([true, false])(
  "a caller's own bad marker leaves others theirs (retryUnedited: %s)",
  async (retryUnedited) => {
    const { g, send, calls } = await setUp({ retryUnedited })
    const bad = toClaude({ messages: [{ role: 'user', content: [text('', SHORT), text('Hello')] }] })
    await expect(send(bad)).rejects.toMatchObject({ status: 400 })
    expect(markersIn(calls[0].request)).toBeGreaterThan(1)
    expect(markersIn(g.explain(toClaude()).request)).toBeGreaterThan(0)
  },
)
