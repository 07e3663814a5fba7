import { expect, test } from 'vitest'
import { deriveScope } from '../../../src/tools/proxy/headers'
import { call, MESSAGES, setUp, TOKEN } from './support'

test.for([
  ['a web page', MESSAGES, { origin: 'https://example.com' }, 403],
  ['a sandboxed page', MESSAGES, { origin: 'null' }, 403],
  ["a page's image", MESSAGES, { 'sec-fetch-site': 'cross-site' }, 403],
  ['a foreign host name', MESSAGES, { host: 'localhost.example.com' }, 403],
  ['a WebSocket', '/openai/v1/responses', { connection: 'Upgrade', upgrade: 'websocket' }, 426],
  ['an unknown upstream', '/constructor/v1/messages', {}, 404],
  ['a whole URL as the path', 'http://127.0.0.1/anthropic/v1/messages', {}, 404],
  ["a path above the upstream's", '/anthropic/v1/.%2E/%2e./admin', {}, 400],
])('%s is refused', async ([, path, headers, status]) => {
  const { send, received } = await setUp()
  const answer = await send(path, { headers })
  expect([answer.status, JSON.parse(answer.text).error.message]).toEqual([status, expect.stringMatching(/^Garner/)])
  expect(received).toEqual([])
})

test("Java's offer of an upgrade to HTTP/2 is passed over", async () => {
  const { send } = await setUp()
  expect((await send(MESSAGES, { body: call(), headers: { connection: 'Upgrade', upgrade: 'h2c' } })).status).toBe(200)
})

test.for([
  [{ host: '0.0.0.0' }, 'only with a token'],
  [{ token: 'short' }, '32 ASCII characters'],
  [{ upstreams: { a: 'localhost:80' } }, 'begins with https://'],
  [{ upstreams: { a: 'http://user:secret@localhost' } }, /^(?!.*secret).*password/],
  [{ upstreams: { metrics: 'http://localhost' } }, 'not healthz or metrics'],
])('it does not start with %o', async ([options, message]) => {
  await expect(setUp(options)).rejects.toThrow(message)
})

test('with a token, only /healthz is open, and the token is not forwarded', async () => {
  const metricsToken = `${TOKEN} for metrics`
  const { send, received } = await setUp({ token: TOKEN, metricsToken })
  const statusOf = async (path, headers = {}) => (await send(path, { headers: { host: 'proxy', ...headers } })).status
  expect(await statusOf('/healthz')).toBe(200)
  expect(await statusOf('/metrics')).toBe(401)
  expect(await statusOf('/metrics', { authorization: `Bearer ${metricsToken}` })).toBe(200)
  expect(await statusOf('/openai/v1/models')).toBe(401)
  expect(await statusOf('/openai/v1/models', { 'x-garner-token': metricsToken })).toBe(401)
  expect(await statusOf('/openai/v1/models', { 'x-garner-token': TOKEN })).toBe(200)
  expect(received.map(({ headers }) => Object.keys(headers))).toEqual([['host', 'connection']])
})

const CREDENTIALS = {
  'x-api-key': (key) => [MESSAGES, { 'x-api-key': key }],
  authorization: (key) => [MESSAGES, { authorization: `Bearer ${key}` }],
  "a gateway's header": (key) => [MESSAGES, { 'ocp-apim-subscription-key': key }],
  'the query': (key) => [`${MESSAGES}?key=${key}`, {}],
}

test.for(Object.entries(CREDENTIALS))('a key in %s has its own answers, and is recorded nowhere', async ([, sign]) => {
  const { send, received, readEvents, warnings } = await setUp({ options: { sites: { 'a=b': { memoize: true } } } })
  const memoized = []
  for (const key of ['secret-1', 'secret-1', 'secret-2']) {
    const [path, headers] = sign(key)
    const answer = await send(path, { body: call(), headers: { ...headers, 'x-garner-tags': 'a=b' } })
    memoized.push(answer.headers['x-garner-memoized'])
    await readEvents()
  }
  expect(memoized).toEqual([undefined, 'true', undefined])
  expect(received).toHaveLength(2)
  expect(JSON.stringify([await readEvents(), warnings, (await send('/metrics')).text])).not.toContain('secret')
})

test.for(Object.entries(CREDENTIALS))('a key in %s gives a scope, which parts pings and holds', ([, sign]) => {
  const scopeOf = (key, more = {}) => {
    const [path, headers] = sign(key)
    return deriveScope('anthropic', `http://localhost${path}`, { ...more, ...headers })
  }
  expect(scopeOf('one')).not.toBe(scopeOf('two'))
  expect(scopeOf('one')).toBe(scopeOf('one', { 'idempotency-key': '7', 'user-agent': 'curl' }))
})

test('tags come from a header, and a wrong one is left out with a warning', async () => {
  const { send, readEvents, warnings } = await setUp()
  const header = `team = a, city=Z%C3%BCrich%2C CH,odd,rate=5%,long=${'x'.repeat(2000)}`
  expect((await send(MESSAGES, { body: call(), headers: { 'x-garner-tags': header } })).status).toBe(200)
  expect((await readEvents())[0].tags).toEqual({ team: 'a', city: 'Zürich, CH', rate: '5%' })
  expect(warnings).toHaveLength(2)
})
