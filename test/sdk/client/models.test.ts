import { expect, test } from 'vitest'
import { markersIn, setUp, toClaude, toGpt } from './support'

test('an unknown Claude model gets short markers, no rewrites and no price', async () => {
  const { g, send, calls, events } = await setUp()
  await send(toClaude({ model: 'claude-next' }))
  expect(calls[0].bill.usage.cache_write_tokens).toBeGreaterThan(3000)
  expect(await g.telemetry.getSummary(1)).toMatchObject({ calls: 1, cost_usd: null })
  expect(events[0].trace.rewritable).toBe(false)
  expect(events[0].trace.rules.long).toBeUndefined()
})

test('an unknown provider gets the untouched call, and one warning', async () => {
  const { g, warnings } = await setUp()
  const request = toGpt({ model: 'house-7b' })
  for (let call = 0; call < 3; call++) expect((await g.call(request, (sent) => sent)).response).toBe(request)
  await g.flush()
  expect(warnings).toEqual([expect.stringContaining('house-7b')])
})

test.each(['gpt-5.5', 'gpt-4o-2024-08-06', 'o3'])(
  '%s gets no breakpoints, and its calls are counted',
  async (model) => {
    const { g, send, calls } = await setUp()
    await send(toGpt({ model }))
    expect(calls).toMatchObject([{ status: 200, request: toGpt({ model }) }])
    expect(markersIn(calls[0].request)).toBe(0)
    expect((await g.telemetry.getSummary(1)).calls).toBe(1)
  },
)

const circular = toClaude({ messages: [{ role: 'user', content: [{ type: 'tool_result' }] }] })
circular.messages[0].content[0].self = circular

test.each([
  ['null', null],
  ['a string', 'Hey.'],
  ['no model', { messages: [] }],
  ['no messages', { model: 'claude-sonnet-4-6' }],
  ['messages that are no list', toClaude({ messages: 'Hey.' })],
  ['a cycle', circular],
  [
    'a getter that throws',
    Object.defineProperty(toClaude(), 'system', { enumerable: true, get: () => JSON.parse('{') }),
  ],
])('a request that cannot be read is passed on as it is: %s', async (_, request) => {
  const { g } = await setUp()
  const { response } = await g.call(request, (sent) => sent === request)
  expect(response).toBe(true)
})
