import { once } from 'node:events'
import * as sdk from 'garner-llm'
import { afterEach, expect, test, vi } from 'vitest'
import { backoffMs } from '../../../../src/core/util/waiting'
import { resolveServer } from '../../../../src/sdk/options/server'
import { parseRetryAfter } from '../../../../src/sdk/sync/remote/answer'
import { Http } from '../../../../src/sdk/sync/remote/http'
import { connect, describeRefusal, KEY, refuse, reply, startMock } from './support'

const exported = { ...sdk }

afterEach(() => vi.unstubAllEnvs())

const failure = (work) =>
  work.then(
    () => expect.fail('it resolved'),
    (error) => error,
  )
const firstThen = (first) => {
  let count = 0
  return (_, response, usual) => (count++ === 0 ? first(response) : usual())
}
const reset = (response) => response.socket.resetAndDestroy()

test.each([
  [400, 'BadRequestError', 'BAD_REQUEST'],
  [401, 'AuthenticationError', 'UNAUTHORIZED'],
  [403, 'PermissionDeniedError', 'FORBIDDEN'],
  [404, 'NotFoundError', 'NOT_FOUND'],
  [409, 'ConflictError', 'CONFLICT'],
  [413, 'GarnerError', 'PAYLOAD_TOO_LARGE'],
  [422, 'UnprocessableEntityError', 'UNPROCESSABLE'],
  [429, 'RateLimitError', 'RATE_LIMITED'],
  [500, 'InternalServerError', 'INTERNAL'],
  [503, 'InternalServerError', 'INTERNAL'],
])('%i is a %s, and only 429 and 5xx are retried', async (status, name, code) => {
  const mock = await startMock((_, response) => refuse(response, status))
  const error = await failure(connect(mock, { maxRetries: 1 }).g.account.get())
  expect(error).toBeInstanceOf(exported[name])
  expect(error).toMatchObject({ name, status, code, message: describeRefusal(status) })
  expect(mock.requests).toHaveLength(status >= 429 ? 2 : 1)
})

test('a closed port is a ConnectionError', async () => {
  const mock = await startMock()
  await once(mock.server.close(), 'close')
  const error = await failure(connect(mock).g.account.get())
  expect(error).toBeInstanceOf(sdk.ConnectionError)
  expect(error).toMatchObject({ code: 'CONNECTION_ERROR', status: undefined })
  expect(error.message).toContain('ECONNREFUSED')
})

test.each([
  ['no answer', () => {}],
  ['half a body', (_, response) => response.write('{')],
])('%s is a TimeoutError', async (_, answer) => {
  const error = await failure(connect(await startMock(answer), { timeout: 100 }).g.account.get())
  expect(error).toBeInstanceOf(sdk.TimeoutError)
  expect(error.code).toBe('TIMEOUT')
})

test('a message holds neither the key nor control characters', async () => {
  const mock = await startMock((_, response) =>
    reply(response, 401, { error: { code: 'UNAUTHORIZED', message: `\x1b[2J${KEY} is bad` } }),
  )
  await expect(connect(mock).g.account.get()).rejects.toThrow(/^ \[2J\[key\] is bad$/)
})

test('a redirect is not followed', async () => {
  const elsewhere = await startMock()
  const mock = await startMock((_, response) => reply(response, 307, '', { location: elsewhere.url }))
  await expect(connect(mock).g.account.get()).rejects.toMatchObject({ code: 'BAD_RESPONSE', status: 307 })
  expect(elsewhere.requests).toEqual([])
})

test("a web page is not taken for a key's revocation", async () => {
  const mock = await startMock((_, response) => reply(response, 200, '<html>'))
  await expect(connect(mock).g.account.revokeApiKey('a/b')).rejects.toMatchObject({ code: 'BAD_RESPONSE' })
  expect(mock.requests).toMatchObject([{ method: 'DELETE', path: '/v1/account/api-keys/a%2Fb' }])
})

test('a retry waits as long as Retry-After says, and a long wait is not sat out', async () => {
  const mock = await startMock(firstThen((response) => refuse(response, 429, { 'retry-after': '1' })))
  const { g } = connect(mock, { maxRetries: undefined })
  await g.account.get()
  expect(mock.requests[1].at - mock.requests[0].at).toBeGreaterThan(900)
  mock.answer = (_, response) => refuse(response, 429, { 'retry-after': '3600' })
  await expect(g.account.get()).rejects.toBeInstanceOf(sdk.RateLimitError)
  expect(mock.requests).toHaveLength(3)
})

test('Retry-After may be a date', () => {
  expect(parseRetryAfter(new Date(Date.now() + 3600_000).toUTCString())).toBeGreaterThan(3500_000)
  expect([new Date(0).toUTCString(), 'soon', undefined].map(parseRetryAfter)).toEqual([0, undefined, undefined])
})

test.each([
  [0, 100],
  [3, 800],
  [5000, 1000],
])('after %i earlier failures, waits spread over the upper half of %i ms', (failures, most) => {
  const waits = Array.from({ length: 50 }, () => backoffMs(failures, 100, 1000))
  expect(waits.filter((ms) => ms < most / 2 || ms > most)).toEqual([])
  expect(new Set(waits).size).toBeGreaterThan(1)
})

test('a reset is retried', async () => {
  const mock = await startMock(firstThen(reset))
  expect(await connect(mock, { maxRetries: 1 }).g.account.get()).toEqual({ ok: true })
})

test.each([
  ['a reset', reset, 1],
  ['a 500', (response) => refuse(response, 500), 1],
  ['a 429', (response) => refuse(response, 429), 2],
])('createApiKey is sent again only if no key can have been made: %s', async (_, first, requests) => {
  const mock = await startMock(firstThen(first))
  const [outcome] = await Promise.allSettled([connect(mock, { maxRetries: 2 }).g.account.createApiKey('a', ['ingest'])])
  expect([mock.requests.length, outcome.status]).toEqual([requests, requests === 1 ? 'rejected' : 'fulfilled'])
})

test('close ends a management call in flight', async () => {
  const mock = await startMock(() => {})
  const { g } = connect(mock, { maxRetries: 2 })
  const error = failure(g.account.get())
  await vi.waitFor(() => expect(mock.requests).toHaveLength(1), 20_000)
  await g.close()
  expect(await error).toMatchObject({ code: 'CLOSED' })
})

test("the runtime's own fetch serves as a transport, and follows no redirect", async () => {
  const elsewhere = await startMock()
  const mock = await startMock(firstThen((response) => reply(response, 307, '', { location: elsewhere.url })))
  const http = new Http(resolveServer({ baseUrl: mock.url, apiKey: KEY }, {}), async () => ({ fetch }))
  const send = () => http.send({ method: 'POST', path: '/v1/errors', body: { errors: [] } })
  expect([await send(), await send()]).toMatchObject([{ status: 307 }, { status: 200, body: { ok: true } }])
  expect(mock.requests[1]).toMatchObject({ body: { errors: [] }, headers: { authorization: `Bearer ${KEY}` } })
  expect(elsewhere.requests).toEqual([])
})

function useProxy(url, noProxy = '') {
  for (const name of ['http_proxy', 'https_proxy']) vi.stubEnv(name, url)
  vi.stubEnv('no_proxy', noProxy)
}

test.each([
  ['is used', { allowInsecureHttp: true }, '', true],
  ['is passed by for a host in no_proxy', { allowInsecureHttp: true }, '127.0.0.1', false],
  ['never gets a key that was to stay on this machine', {}, '', false],
])('the proxy %s', async (_, options, noProxy, isProxied) => {
  const [proxy, server] = [await startMock(), await startMock()]
  useProxy(proxy.url, noProxy)
  await connect(server, options).g.account.get()
  expect(proxy.requests.map(({ url }) => url)).toEqual(isProxied ? [`${server.url}/v1/account`] : [])
  expect(server.requests).toHaveLength(isProxied ? 0 : 1)
})

test('a bad proxy variable is named, without its password', async () => {
  const server = await startMock()
  useProxy('http://me:hunter2@')
  const error = await failure(connect(server, { allowInsecureHttp: true }).g.account.get())
  expect(error.message).toMatch(/^(?!.*hunter2).*HTTPS_PROXY/)
  expect(error.cause).toBeUndefined()
})
