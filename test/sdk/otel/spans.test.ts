import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api'
import { describe, expect, test } from 'vitest'
import { user } from '../../tools/simulator/support'
import { clientsOf, garner, serve, VENDORS, withSimulator } from '../../vendors/streams/support'
import { toClaude } from '../client/support'
import { registerMetrics, registerTracing } from './support'

const WAYS = {
  call: ({ g, url }, api, options = {}) => {
    const resource = api(clientsOf(url))
    return async (params) => (await g.call(params, (sent) => resource.create(sent), options)).response
  },
  fetch: ({ g, url }, api, options = {}) => {
    const resource = api(clientsOf(url, { fetch: g.with(options).fetch }))
    return (params) => resource.create(params)
  },
}
const CASES = Object.entries(WAYS).flatMap(([way, open]) => VENDORS.map((vendor) => ({ way, open, ...vendor })))

/** Garner's own, since a vendor's SDK may trace too. */
function garnerSpans() {
  const finished = registerTracing()
  return () => finished().filter(({ instrumentationScope }) => instrumentationScope.name === 'garner-llm')
}

describe.each(CASES)('$name through $way', ({ name, open, api, plain, streamed }) => {
  test('a call gets one span and metrics that agree with the bill', async () => {
    const world = await withSimulator()
    const [spans, collect] = [garnerSpans(), registerMetrics()]
    const send = open(world, api, { tags: { team: 'search' }, memoize: false })
    await send(plain)
    await world.g.flush()
    world.clock.now += 10_000
    await send(plain)
    await world.g.flush()

    expect(spans()).toHaveLength(2)
    const bills = world.calls.map(({ bill }) => bill)
    const { usage, cost } = bills[1]
    expect(usage.cache_read_tokens).toBeGreaterThan(0)
    expect(spans()[1]).toMatchObject({ name: `chat ${plain.model}`, kind: SpanKind.CLIENT })
    expect(spans()[1].attributes).toEqual({
      'gen_ai.operation.name': 'chat',
      'gen_ai.provider.name': name.toLowerCase(),
      'gen_ai.request.model': plain.model,
      'gen_ai.usage.input_tokens': usage.input_tokens + usage.cache_read_tokens + usage.cache_write_tokens,
      'gen_ai.usage.output_tokens': usage.output_tokens,
      'gen_ai.usage.cache_read.input_tokens': usage.cache_read_tokens,
      'gen_ai.usage.cache_write.input_tokens': usage.cache_write_tokens,
      'garner.cost_usd': expect.closeTo(cost.input + cost.output, 9),
      'garner.cost_without_caching_usd': expect.closeTo(cost.inputUncached + cost.output, 9),
      'garner.memoized': false,
      'garner.tag.team': 'search',
    })
    expect(await collect()).toMatchObject({
      'gen_ai.client.inference.duration': [{ value: { count: 2 } }],
      'gen_ai.client.inference.operation.output_tokens': [{ value: { sum: 2 * usage.output_tokens } }],
      'gen_ai.client.inference.usage.cache_read.input_tokens': [{ value: usage.cache_read_tokens }],
      'gen_ai.client.inference.usage.cache_write.input_tokens': [{ value: bills[0].usage.cache_write_tokens }],
      'garner.cost_usd': [
        {
          attributes: { 'garner.tag.team': 'search' },
          value: expect.closeTo((await world.g.telemetry.getSummary(1)).cost_usd, 9),
        },
      ],
    })
  })

  test("a stream's span ends with the stream", async () => {
    const world = await withSimulator()
    const spans = garnerSpans()
    const stream = await open(world, api)(streamed)
    expect(spans()).toEqual([])
    for await (const _ of stream);
    await world.g.flush()
    expect(spans()).toHaveLength(1)
    expect(spans()[0].attributes).toMatchObject({
      'gen_ai.request.stream': true,
      'gen_ai.response.time_to_first_chunk': expect.any(Number),
      'gen_ai.usage.output_tokens': world.calls[0].bill.usage.output_tokens,
    })
  })

  test('a memoized hit has no usage, and says what it avoided', async () => {
    const world = await withSimulator()
    const spans = garnerSpans()
    const send = open(world, api, { memoize: true })
    await send(plain)
    await world.g.flush()
    await send(plain)
    await world.g.flush()
    const [, { attributes }] = spans()
    const { avoided_cost_usd } = await world.g.telemetry.getSummary(1)
    expect(attributes['garner.memoized']).toBe(true)
    expect(attributes['garner.avoided_cost_usd']).toBeCloseTo(avoided_cost_usd, 9)
    expect(Object.keys(attributes).filter((key) => /usage|garner\.cost/.test(key))).toEqual([])
  })

  test('a failure gives its status, and not its message', async () => {
    const { url } = await serve((response) => response.writeHead(429).end('{"error":{"message":"too much SECRET"}}'))
    const [spans, collect] = [garnerSpans(), registerMetrics()]
    await expect(open({ ...garner(), url }, api)({ ...plain, messages: [user('SECRET')] })).rejects.toThrow('SECRET')
    const [{ status, attributes, events }] = spans()
    expect(status).toEqual({ code: SpanStatusCode.ERROR })
    expect(attributes['error.type']).toBe('429')
    const measured = await collect()
    expect(measured['gen_ai.client.inference.duration']).toMatchObject([{ attributes: { 'error.type': '429' } }])
    expect(JSON.stringify([attributes, events, measured])).not.toContain('SECRET')
  })
})

test.each(['call', 'fetch'])("the span of %s is the caller's child, and is active in the callback", async (way) => {
  const { g } = garner()
  const spans = garnerSpans()
  let inside: unknown
  const callback = async () => {
    await new Promise(setImmediate)
    inside = trace.getActiveSpan()
    return Response.json({})
  }
  const request = { method: 'POST', body: JSON.stringify(toClaude()) }
  const parent = await trace.getTracer('app').startActiveSpan('request', async (span) => {
    await (way === 'call'
      ? g.call(toClaude(), callback)
      : g.wrapFetch(callback)('http://127.0.0.1/v1/messages', request))
    expect(trace.getActiveSpan()).toBe(span)
    return span
  })
  await g.close()
  expect(spans()).toHaveLength(1)
  expect(spans()[0]).toBe(inside)
  expect(spans()[0].parentSpanContext).toEqual(parent.spanContext())
})

test('a call that is sent again unedited, through both call and fetch, has one span and no error', async () => {
  const { g, url, calls } = await withSimulator({ rejectField: 'cache_control' })
  const spans = garnerSpans()
  const { anthropic } = clientsOf(url, { fetch: g.fetch })
  await g.call(toClaude(), (sent) => anthropic.messages.create(sent))
  await g.flush()
  expect(calls).toHaveLength(2)
  expect(spans()).toMatchObject([{ status: { code: SpanStatusCode.UNSET } }])
})

test('a stream that breaks is an error, and one that nobody reads still ends', async () => {
  const { g } = garner()
  const spans = garnerSpans()
  async function* breaking() {
    yield { type: 'ping' }
    throw new RangeError('SECRET')
  }
  const { response } = await g.call(toClaude({ stream: true }), breaking)
  await response.next()
  await expect(response.next()).rejects.toThrow(RangeError)
  await g.call(toClaude({ stream: true }), breaking)
  await g.close()
  expect(spans().map(({ attributes }) => attributes['error.type'])).toEqual(['RangeError', undefined])
})

test('metrics need no tracer, and an unknown cost is left out', async () => {
  const { g } = garner()
  await g.call(toClaude(), () => ({}))
  const collect = registerMetrics()
  await g.call(toClaude(), () => ({}))
  expect(await collect()).toEqual({
    'gen_ai.client.inference.duration': [expect.objectContaining({ value: expect.objectContaining({ count: 1 }) })],
  })
})

test("a span has the convention's name for the provider, the id as sent, and the model that answered", async () => {
  const { g } = garner()
  const spans = garnerSpans()
  const usage = { prompt_tokens: 10, completion_tokens: 1 }
  await g.call({ model: 'mistral-medium-3.5', messages: [user('Hey.')] }, () => ({ usage }))
  await g.call({ model: 'gpt-4o-2024-08-06', messages: [user('Hey.')] }, () => ({ model: 'gpt-4.1', usage }))
  expect(spans().map(({ attributes }) => attributes)).toMatchObject([
    { 'gen_ai.provider.name': 'mistral_ai', 'gen_ai.request.model': 'mistral-medium-3.5' },
    { 'gen_ai.request.model': 'gpt-4o-2024-08-06', 'gen_ai.response.model': 'gpt-4.1' },
  ])
})
