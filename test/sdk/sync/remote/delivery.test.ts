import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test, vi } from 'vitest'
import { toClaude } from '../../client/support'
import { dropped, useSandbox } from '../sandbox'
import { connect, refuse, reply, serve, startMock } from './support'

const box = useSandbox()
const INGEST = '/v1/ingest'
const onIngest = (answer) => (request, response, usual) =>
  request.path === INGEST ? answer(request, response, usual) : usual()

function* endless() {
  const chunk = Buffer.alloc(2 ** 20, ' ')
  for (;;) yield chunk
}

// An unhandled rejection fails the run by itself.
test.each([
  ['hangs', () => {}, { timeout: 100 }],
  ['resets', (response) => response.socket.resetAndDestroy()],
  ['does not speak HTTP', (response) => response.socket.end('\x00garbage\r\n\r\n')],
  ['sends a web page', (response) => reply(response, 200, '<html>')],
  ["sends another service's JSON", (response) => reply(response, 200, { status: 'up' })],
  ['sends an endless body', (response) => Readable.from(endless()).pipe(response)],
  ['is behind a gateway that says 400', (response) => reply(response, 400, '<html>')],
  ['says 404', (response) => refuse(response, 404)],
  ['says 503', (response) => refuse(response, 503)],
])('while the server %s, calls succeed and nothing is lost', async (_, misbehave, options = {}) => {
  const mock = await startMock((_, response) => misbehave(response))
  const { g, call, ids, warnings } = connect(mock, options)
  const response = {}
  expect((await g.call(toClaude(), () => response)).response).toBe(response)
  expect(await g.flush()).toBe(1)
  await call(2)
  expect(await g.flush()).toBe(3)
  expect(warnings).toHaveLength(1)
  mock.answer = undefined
  await vi.waitFor(async () => expect(await g.flush()).toBe(0), 20_000)
  expect(new Set(mock.accepted)).toEqual(new Set(ids()))
})

test('after an outage, delivery resumes with no flush, and takes the events that came meanwhile', async () => {
  const mock = await startMock(onIngest((_, response) => refuse(response, 503)))
  const { g, call, ids } = connect(mock)
  await call()
  await g.flush()
  mock.answer = onIngest(async (_request, _response, usual) => {
    mock.answer = undefined
    await call()
    await sleep(300)
    usual()
  })
  await vi.waitFor(() => expect(mock.accepted).toHaveLength(2), 30_000)
  expect(mock.accepted).toEqual(ids())
})

test('background delivery stays away for as long as Retry-After says, but flush goes once its pause is over', async () => {
  const mock = await startMock(onIngest((_, response) => refuse(response, 429, { 'retry-after': '600' })))
  const { g, call, clock } = connect(mock)
  await call()
  await g.flush()
  mock.answer = undefined
  await call()
  await sleep(1300)
  expect(mock.accepted).toEqual([])
  clock.now += 10_000
  expect(await g.flush()).toBe(0)
})

test('a revoked key is reported once, and its events are kept for the next key', async () => {
  const server = await serve(box.path)
  const admin = connect(server).g
  const { id, key } = await admin.account.createApiKey('worker', ['ingest', 'manifest:read'])
  await admin.account.revokeApiKey(id)
  const { g, call, warnings, bufferPath } = connect(server, { apiKey: key })
  for (const count of [1, 2, 3]) {
    await call()
    expect(await g.flush()).toBe(count)
  }
  await g.close()
  expect(warnings).toEqual([expect.stringContaining('revoked')])
  expect((await connect(server, { bufferPath }).g.telemetry.getSummary()).calls).toBe(3)
})

test('a key that may not read manifests still delivers by itself', async () => {
  const mock = await startMock(({ path }, response, usual) =>
    path === '/v1/manifest' ? refuse(response, 403) : usual(),
  )
  const { g, call, ids, warnings } = connect(mock)
  for (let round = 0; round < 10; round++) await call().then(() => g.flush())
  await call()
  await vi.waitFor(() => expect(mock.accepted).toEqual(ids()), 20_000)
  expect(mock.to('/v1/manifest')).toHaveLength(1)
  expect(warnings).toEqual([expect.stringContaining('manifest:read')])
})

test('a server with tighter limits gets smaller batches, and only what can never fit is dropped', async () => {
  const server = await serve(box.path, { limits: { batchEvents: 7, bodyBytes: 20_000 } })
  const { g, call, bufferPath, warnings } = connect(server)
  const tags = Object.fromEntries(Array.from({ length: 30 }, (_, index) => [`tag${index}`, 'x'.repeat(1000)]))
  await call(20)
  await call(1, { tags })
  await call(20)
  expect(await g.flush()).toBe(0)
  expect([(await g.telemetry.getSummary()).calls, dropped(bufferPath), warnings.length]).toEqual([40, 1, 1])
})

test('a backlog leaves in order, in batches of 500 events and about a megabyte at most', async () => {
  const mock = await startMock()
  // With no key, nothing can leave before the backlog is whole, however slowly it builds up.
  vi.stubEnv('GARNER_API_KEY', '')
  const { g, call, ids } = connect(undefined, { baseUrl: mock.url, bufferPath: box.path })
  const tags = Object.fromEntries(Array.from({ length: 10 }, (_, index) => [`tag${index}`, '\u00e9'.repeat(1000)]))
  await call(550)
  await call(100, { tags })
  await g.close()
  expect(await connect(mock, { bufferPath: box.path }).g.flush()).toBe(0)
  expect(mock.accepted).toEqual(ids())
  const batches = mock.to(INGEST)
  expect(batches[0].body.events).toHaveLength(500)
  expect(batches.length).toBeLessThan(6)
  expect(Math.max(...batches.map(({ raw }) => Buffer.byteLength(raw)))).toBeLessThan(2 ** 20)
})

test('flush gives up at its timeout, and the next one waits for the batch in flight', async () => {
  const held = []
  const mock = await startMock(onIngest((_request, _response, usual) => held.push(usual)))
  const { g, call, ids } = connect(mock)
  await call()
  expect(await g.flush(50)).toBe(1)
  await vi.waitFor(() => expect(held).toHaveLength(1), 20_000)
  const flushed = g.flush()
  expect(await Promise.race([flushed, sleep(100, 'waiting')])).toBe('waiting')
  held[0]()
  expect(await flushed).toBe(0)
  expect(mock.accepted).toEqual(ids())
})

test('steady traffic makes about one request a second, and a flush with nothing due makes none', async () => {
  const mock = await startMock()
  const { g, call, ids } = connect(mock)
  const start = performance.now()
  for (let round = 0; round < 50; round++) await call().then(() => sleep(40))
  await vi.waitFor(() => expect(mock.accepted).toEqual(ids()), 20_000)
  expect(mock.to(INGEST).length).toBeLessThanOrEqual(1 + (performance.now() - start) / 990)
  await g.flush()
  const requests = mock.requests.length
  expect(requests).toBe(mock.to(INGEST).length + 2)
  await g.flush()
  expect(mock.requests).toHaveLength(requests)
})
