import { createHash, createHmac } from 'node:crypto'
import { readdirSync } from 'node:fs'
import { Garner } from 'garner-llm'
import { afterEach, expect, test, vi } from 'vitest'
import { HOUR, LONG, text, user, words } from '../../tools/simulator/support'
import { markersIn, START, setUp, toClaude, toGpt } from './support'

afterEach(() => vi.unstubAllEnvs())

test.each([toClaude(), toGpt()])(
  'the second call to $model reads the cache, and its event says so',
  async (request) => {
    const { g, send, calls, clock, events, warnings } = await setUp()
    await send(request)
    clock.now += 1000
    await send(request)
    expect(await g.flush()).toBe(0)
    expect(calls[1].bill.usage.cache_read_tokens).toBeGreaterThan(3000)
    expect(events).toMatchObject(
      calls.map(({ bill }) => ({ model: request.model, memoized: false, usage: bill.usage })),
    )
    expect(warnings).toEqual([])
  },
)

test("the callback's response and error pass through as the same objects", async () => {
  const { g, events } = await setUp()
  const response = {}
  const error = new Error('mine')
  const result = await g.call(toClaude(), () => response)
  expect(result.response).toBe(response)
  expect(result.memoized).toBe(false)
  await expect(g.call(toClaude(), () => Promise.reject(error))).rejects.toBe(error)
  await g.flush()
  expect(events).toMatchObject([{ usage: null }, { usage: null, failed: true }])
})

test('with() sets defaults, and the nearest setting wins', async () => {
  const { g, vendor, events } = await setUp()
  const view = g.with({ tags: { team: 'outer' }, rewrite: 'never' })
  await view.call(toClaude(), vendor)
  await view.with({ tags: { team: 'inner' } }).call(toClaude(), vendor)
  await view.call(toClaude(), vendor, { rewrite: 'safe' })
  await g.call(toClaude(), vendor)
  await g.flush()
  expect(events.map(({ tags, trace }) => [tags?.team, trace.rewritable])).toEqual([
    ['outer', false],
    ['inner', false],
    ['outer', true],
    [undefined, true],
  ])
})

test('now dates an event by the start of its call', async () => {
  const { g, clock, events } = await setUp()
  await g.call(toClaude(), async () => {
    clock.now += HOUR
  })
  await g.flush()
  expect(events).toMatchObject([{ timestamp: new Date(START).toISOString(), latency_ms: HOUR }])
})

const broken = () => {
  throw new Error('broken')
}

test.each([
  ['onEvent throws', { onEvent: broken }],
  ['onEvent rejects', { onEvent: async () => broken() }],
  ['now throws', { now: broken }],
])('calls go on when %s', async (_, options) => {
  const { g, send, calls, warnings } = await setUp(options)
  await send(toClaude())
  await send(toClaude())
  await g.flush()
  expect(calls.map(({ status }) => status)).toEqual([200, 200])
  expect(warnings).toContainEqual(expect.stringContaining('broken'))
})

test('hashSecret, or its variable, changes every hash', async () => {
  async function eventUnder(options) {
    const { g, send, events } = await setUp(options)
    await send(toClaude())
    await g.flush()
    return events[0]
  }
  const hashesOf = ({ blocks, trace, fingerprint }) =>
    [...blocks.map(({ hash }) => hash), ...trace.spans.map(([prefix]) => prefix), trace.site, fingerprint].filter(
      Boolean,
    )
  const plain = await eventUnder({})
  const keyed = await eventUnder({ hashSecret: 'a secret' })
  expect(plain.blocks[0].hash).toBe(createHash('sha256').update(words(3000)).digest('hex'))
  expect(keyed.blocks[0].hash).toBe(createHmac('sha256', 'a secret').update(words(3000)).digest('hex'))
  expect(hashesOf(keyed).filter((hash) => hashesOf(plain).includes(hash))).toEqual([])
  vi.stubEnv('GARNER_HASH_SECRET', 'a secret')
  expect(hashesOf(await eventUnder({}))).toEqual(hashesOf(keyed))
})

test('models adds a model with its prices, and overrides a known one', async () => {
  const models = {
    house: { caching: 'breakpoints', prices: { input: 10, output: 0, cacheRead: 1, cacheWrite: 12.5 } },
    'claude-sonnet-4-6': { caching: 'none' },
  }
  const { g, send, calls } = await setUp({ models }, { models })
  await send(toGpt({ model: 'house' }))
  expect((await g.telemetry.getSummary(1)).cost_usd).toBeCloseTo(calls[0].bill.cost.input, 10)
  await send(toClaude())
  expect(calls.map(({ request }) => markersIn(request) > 0)).toEqual([true, false])
})

test.each([0, 1, 2])("maxMarkers: %i is kept to, the caller's own included", async (maxMarkers) => {
  const { send, calls } = await setUp({ maxMarkers })
  const request = toClaude({ tools: [{ name: 'a', description: words(2000) }], messages: [user(words(2000))] })
  await send(request)
  await send({ ...request, system: [text(words(2000), LONG)] })
  expect(markersIn(calls[0].request)).toBeLessThanOrEqual(maxMarkers)
  expect(markersIn(calls[0].request) > 0).toBe(maxMarkers > 0)
  expect(markersIn(calls[1].request)).toBeLessThanOrEqual(Math.max(1, maxMarkers))
  expect(calls[1].request.system).toEqual([text(words(2000), LONG)])
})

test.each([
  ['enabled: false', { enabled: false }, ''],
  ['GARNER_DISABLED=1', {}, '1'],
])('%s passes the very request on, and records nothing', async (_, options, variable) => {
  vi.stubEnv('GARNER_DISABLED', variable)
  const { g, folder, events } = await setUp(options)
  const request = toClaude()
  expect((await g.call(request, (sent) => sent)).response).toBe(request)
  await g.close()
  expect([events, readdirSync(folder)]).toEqual([[], []])
})

test.each([
  { maxMarkers: 5 },
  { maxMarkers: 1.5 },
  { now: 5 },
  { onEvent: 'log' },
  { hashSecret: 7 },
  { bufferPath: 7 },
  { bufferMaxSize: -1 },
  { manifestRefreshInterval: Number.NaN },
  { enabled: 'no' },
  { rewrite: 'sometimes' },
  { retryUnedited: 1 },
  { logger: {} },
  { models: { house: { minTokens: 'many' } } },
  { maxMarker: 2 },
])('the wrong option %o names itself', (options) => {
  expect(() => new Garner(options)).toThrow(Object.keys(options)[0])
})
