import { expect, test } from 'vitest'
import {
  ANSWER,
  collect,
  EVENT_STREAM,
  garner,
  messageEnd,
  messageStart,
  READ_500,
  serve,
  sse,
  withSimulator,
} from '../../../vendors/streams/support'
import { toClaude, toGpt } from '../support'

const SHAPES = {
  Anthropic: { input_tokens: 100, cache_read_input_tokens: 900, output_tokens: 5 },
  'OpenAI Chat': { prompt_tokens: 1000, prompt_tokens_details: { cached_tokens: 900 }, completion_tokens: 5 },
  'OpenAI Responses': { input_tokens: 1000, input_tokens_details: { cached_tokens: 900 }, output_tokens: 5 },
}

test.each([
  ['Claude', 'Anthropic', toClaude()],
  ['GPT', 'OpenAI Chat', toGpt()],
  ['GPT', 'OpenAI Responses', { model: 'gpt-6-sol', input: 'Hey.' }],
  ['Claude in OpenAI’s format', 'OpenAI Chat', toGpt({ model: 'claude-sonnet-4-6' })],
  ['Claude, in a request that fits both formats', 'OpenAI Chat', toClaude({ system: undefined })],
  ['GPT behind a gateway in Anthropic’s format', 'Anthropic', toClaude({ model: 'gpt-6-sol', system: undefined })],
])('%s: 900 of 1,000 tokens cached, as %s reports it, is 100 fresh and 900 read', async (_, shape, request) => {
  const { g, recorded } = garner()
  await g.call(request, () => ({ usage: SHAPES[shape] }))
  expect(await recorded()).toMatchObject([{ usage: { input_tokens: 100, cache_read_tokens: 900, output_tokens: 5 } }])
})

test.each([
  ['at the start', [messageStart(READ_500), ...messageEnd()]],
  ['at the start, and as null at the end', [messageStart(READ_500), ...messageEnd({ cache_read_input_tokens: null })]],
  ['at the end', [messageStart(), ...messageEnd(READ_500)]],
  ['at both ends', [messageStart(READ_500), ...messageEnd({ input_tokens: 20, ...READ_500 })]],
  ['before it is cut short', [messageStart(READ_500)]],
])('a stream that reports 500 read tokens %s is recorded with 500', async (_, events) => {
  const { g, recorded } = garner()
  const { clients } = await serve((response) => response.writeHead(200, EVENT_STREAM).end(sse(...events)))
  const { response } = await g.call(toClaude({ stream: true }), (sent) => clients.anthropic.messages.create(sent))
  expect(await collect(response)).toEqual(events)
  expect(await recorded()).toMatchObject([{ usage: { input_tokens: 20, cache_read_tokens: 500 } }])
})

test.each([undefined, { include_usage: false }])(
  'with stream_options %j, every chunk has a choice, and the usage is unknown rather than zero',
  async (stream_options) => {
    const { g, clients, calls, recorded } = await withSimulator()
    const request = toGpt({ stream: true, stream_options })
    const { response } = await g.call(request, (sent) => clients.openai.chat.completions.create(sent))
    expect((await collect(response)).map(({ choices }) => choices[0].delta.content ?? '').join('')).toBe(ANSWER)
    expect(calls[0].request.stream_options).toEqual(stream_options)
    expect(await recorded()).toMatchObject([{ usage: null }])
    expect(await g.telemetry.getSummary(1)).toMatchObject({ calls_without_usage: 1, cost_usd: null })
  },
)
