import { BedrockRuntimeClient, ConverseCommand } from '@aws-sdk/client-bedrock-runtime'
import { expect, test } from 'vitest'
import { history } from '../../../learning/optimizer/learning/support'
import { user, words } from '../../../tools/simulator/support'
import {
  collect,
  EVENT_STREAM,
  garner,
  messageStart,
  serve,
  sse,
  withSimulator,
} from '../../../vendors/streams/support'
import { markersIn, toClaude } from '../support'

const converse = (modelId) => ({ modelId, system: [{ text: words(3000) }], messages: [user([{ text: 'Hey.' }])] })
const CONVERSED = { usage: { inputTokens: 100, outputTokens: 5, totalTokens: 3105, cacheReadInputTokens: 3000 } }
const hasCachePoint = (request) => JSON.stringify(request).includes('cachePoint')
const arn = (resource) => `arn:aws:bedrock:eu-west-1:123456789012:${resource}`
const OPAQUE = arn('application-inference-profile/a1b2c3d4e5f6')

test.each(['claude-sonnet-4-5', 'claude-sonnet-4-5@20250929', 'eu.anthropic.claude-sonnet-4-5-20250929-v1:0'])(
  '%s is marked on blocks, never at the top level, which some hosts refuse',
  (model) => {
    const { request } = garner().g.explain(toClaude({ model, messages: history('chat', 2) }))
    expect(markersIn(request)).toBeGreaterThan(0)
    expect(request).not.toHaveProperty('cache_control')
  },
)

test('a refused cachePoint is resent without it once, and the refusal is remembered', async () => {
  const { g, url, calls } = await withSimulator({ rejectField: 'cachePoint' })
  const bedrock = new BedrockRuntimeClient({
    endpoint: url,
    region: 'eu-west-1',
    credentials: { accessKeyId: 'none', secretAccessKey: 'none' },
    defaultsMode: 'standard',
  })
  const ask = () =>
    g.call(converse('eu.anthropic.claude-sonnet-4-6'), (sent) => bedrock.send(new ConverseCommand(sent)))
  expect((await ask()).response.stopReason).toBe('end_turn')
  await ask()
  expect(calls.map(({ request }) => hasCachePoint(request))).toEqual([true, false, false])
})

test('a stream that is refused before it starts is resent without the field', async () => {
  const { g, clients, calls } = await withSimulator({ rejectField: 'cache_control' })
  const request = toClaude({ stream: true })
  const { response } = await g.call(request, (sent) => clients.anthropic.messages.create(sent))
  expect((await collect(response)).at(-1).type).toBe('message_stop')
  expect(calls).toMatchObject([{ status: 400 }, { status: 200, request }])
})

test('a stream that has started is never sent again, whatever its error blames', async () => {
  const { g } = garner()
  const error = { type: 'error', error: { type: 'invalid_request_error', message: 'Bad cache_control' } }
  const { clients, requests } = await serve((response) =>
    response.writeHead(200, EVENT_STREAM).end(sse(messageStart(), error)),
  )
  const readsAll = async (sent) => collect(await clients.anthropic.messages.create(sent))
  await expect(g.call(toClaude({ stream: true }), readsAll)).rejects.toThrow('Bad cache_control')
  expect(requests).toHaveLength(1)
})

/** What one Converse call sends, and how it is reported. */
async function conversed(modelId, options = {}) {
  const { g, recorded } = garner(options)
  const { response } = await g.call(converse(modelId), (sent) => ({ ...CONVERSED, sent }))
  return { sent: response.sent, events: await recorded(), summary: await g.telemetry.getSummary(1) }
}

test.each([
  ['anthropic.claude-sonnet-4-5-20250929-v1:0', {}],
  ['eu.anthropic.claude-sonnet-4-5-20250929-v1:0', {}],
  ['global.anthropic.claude-sonnet-4-5-20250929-v1:0', {}],
  [arn('inference-profile/eu.anthropic.claude-sonnet-4-5-20250929-v1:0'), {}],
  [OPAQUE, { providerMap: { [OPAQUE]: { provider: 'bedrock', model: 'claude-sonnet-4-5' } } }],
])('%s resolves to its model, and is marked and priced', async (modelId, options) => {
  const { sent, events, summary } = await conversed(modelId, options)
  expect(sent.modelId).toBe(modelId)
  expect(hasCachePoint(sent)).toBe(true)
  expect(events).toMatchObject([{ model: 'claude-sonnet-4-5' }])
  expect(summary.cost_usd).toBeGreaterThan(0)
})

test('an opaque profile with no alias goes out untouched, is reported, and is not priced at zero', async () => {
  const { sent, summary } = await conversed(OPAQUE)
  expect(sent).toEqual(converse(OPAQUE))
  expect(garner().g.explain(converse(OPAQUE)).reasons).toContainEqual(expect.stringContaining('not in the table'))
  expect(summary).toMatchObject({ calls_without_price: 1, cost_usd: null })
})
