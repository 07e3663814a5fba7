import { gzipSync } from 'node:zlib'
import { describe, expect, test, vi } from 'vitest'
import { markersIn, toClaude } from '../../sdk/client/support'
import {
  ANSWER,
  clientsOf,
  collect,
  EVENT_STREAM,
  garner,
  JSON_TYPE,
  messageEnd,
  messageStart,
  opensAndWaits,
  READ_500,
  serve,
  sse,
  VENDORS,
  withSimulator,
} from './support'

const BODY = JSON.stringify(toClaude({ messages: [{ role: 'user', content: 'Grüße 🌍' }] }))
const post = (fields = {}) => ({ method: 'POST', headers: JSON_TYPE, body: BODY, ...fields })
const bytes = (text) => new TextEncoder().encode(text)
const WHOLE = `{ "type": "message", "note": "é🌍",\n "usage": { "input_tokens": 20, "cache_read_input_tokens": 500 } }\n`
const EVENTS = `: 🌍\n\n${sse(messageStart(READ_500), ...messageEnd())}`.replaceAll('\n', '\r\n')
const answersWhole = (response) => response.writeHead(200, JSON_TYPE).end(WHOLE)
const READ_ONCE = [{ usage: { cache_read_tokens: 500 } }]

describe.each(VENDORS)('$name’s client', ({ api, plain, streamed }) => {
  test('is marked and billed, plain and streamed, under the view’s tags', async () => {
    const { g, url, calls, recorded } = await withSimulator()
    const resource = api(clientsOf(url, { fetch: g.with({ tags: { team: 'search' } }).fetch }))
    expect(JSON.stringify(await resource.create(plain))).toContain(ANSWER)
    await recorded()
    await collect(await resource.create(streamed))
    expect(calls[1].bill.usage.cache_read_tokens).toBeGreaterThan(3000)
    expect(await recorded()).toMatchObject(calls.map(({ bill }) => ({ usage: bill.usage, tags: { team: 'search' } })))
  })

  test.each(['create', 'stream'])('%s() inside g.call is counted once', async (method) => {
    const { g, url, calls, recorded } = await withSimulator()
    const resource = api(clientsOf(url, { fetch: g.fetch }))
    await collect((await g.call(streamed, (sent) => resource[method](sent))).response)
    expect(await recorded()).toMatchObject([{ usage: calls[0].bill.usage }])
  })
})

test.each([
  ['JSON', JSON_TYPE, bytes(WHOLE)],
  ['compressed JSON', { ...JSON_TYPE, 'content-encoding': 'gzip' }, gzipSync(WHOLE)],
  ['an event stream', EVENT_STREAM, bytes(EVENTS)],
  ['a compressed event stream', { ...EVENT_STREAM, 'content-encoding': 'gzip' }, gzipSync(EVENTS)],
])('%s keeps its bytes, status, headers and url', async (_, headers, body) => {
  const { g, recorded } = garner()
  const { url } = await serve((response, request) => {
    if (request.url.startsWith('/old')) return response.writeHead(307, { location: '/v1/messages' }).end()
    response.writeHead(201, 'Made', { ...headers, date: 'fixed', 'set-cookie': ['a=1', 'b=2'] }).end(body)
  })
  async function seenThrough(send) {
    const response = await send(`${url}/old/messages`, post())
    const { status, statusText, redirected, type } = response
    const [headers, body] = [[...response.headers], Buffer.from(await response.arrayBuffer())]
    return { status, statusText, redirected, type, url: response.url, headers, body }
  }
  expect(await seenThrough(g.fetch)).toEqual(await seenThrough(fetch))
  expect(await recorded()).toMatchObject(READ_ONCE)
})

describe('a streamed response is as capable as the platform’s own', () => {
  async function streamedThrough(send) {
    const { url } = await serve((response) => response.writeHead(200, EVENT_STREAM).end(EVENTS))
    return send(`${url}/v1/messages`, post())
  }

  test('its clone has the url and the bytes', async () => {
    const response = await streamedThrough(garner().g.fetch)
    const clone = response.clone()
    expect([await clone.text(), await response.text()]).toEqual([EVENTS, EVENTS])
    expect(clone.url).toBe(response.url)
  })

  test('its body can be read into the caller’s buffer', async () => {
    for (const send of [fetch, garner().g.fetch]) {
      const reader = (await streamedThrough(send)).body.getReader({ mode: 'byob' })
      expect((await reader.read(new Uint8Array(2))).value).toEqual(bytes(': '))
      await reader.cancel()
    }
  })
})

test('events that arrive a byte at a time, among broken ones, are passed on and read', async () => {
  const { g, recorded } = garner()
  const text = `data: {broken\n\ndata: null\n\n${EVENTS}data: [DONE]\n\n`
  const body = ReadableStream.from([...bytes(text)].map((byte) => Uint8Array.of(byte)))
  const send = g.wrapFetch(async () => new Response(body, { headers: EVENT_STREAM }))
  expect(await (await send('http://127.0.0.1/v1/messages', post())).text()).toBe(text)
  expect(await recorded()).toMatchObject([{ usage: { cache_read_tokens: 500, output_tokens: 7 } }])
})

const KEYED = { ...JSON_TYPE, 'x-api-key': 'mine' }
const STALE = { ...KEYED, 'content-length': String(bytes(BODY).length) }
const ARGUMENTS = {
  'a URL object': (url) => [new URL(url), post({ headers: KEYED })],
  'a base path and a query': (url) => [
    `${url.replace('/v1', '/gateway/claude/v1')}?beta=true`,
    post({ headers: KEYED }),
  ],
  'a Request': (url) => [new Request(url, post({ headers: KEYED }))],
  'a Request whose body is given beside it': (url) => [
    new Request(url, post({ headers: KEYED, body: '{}' })),
    { body: BODY },
  ],
  'a Uint8Array': (url) => [url, post({ headers: KEYED, body: bytes(BODY) })],
  'part of a Buffer': (url) => [url, post({ headers: KEYED, body: Buffer.from(`xx${BODY}`).subarray(2) })],
  'an ArrayBuffer': (url) => [url, post({ headers: KEYED, body: bytes(BODY).buffer })],
  'a content-length': (url) => [url, post({ headers: Object.freeze(STALE) })],
  'a Request with a content-length': (url) => [new Request(url, post({ headers: STALE }))],
}

describe.each(Object.keys(ARGUMENTS))('a call with %s', (form) => {
  test('is edited, and keeps its headers', async () => {
    const { g, recorded } = garner()
    const { url, requests } = await serve(answersWhole)
    const expected = g.explain(JSON.parse(BODY)).request
    const [input, init] = ARGUMENTS[form](`${url}/v1/messages`)
    expect(await (await g.fetch(input, init)).text()).toBe(WHOLE)
    expect(markersIn(expected)).toBeGreaterThan(0)
    expect(JSON.parse(requests[0].body)).toEqual(expected)
    expect(requests[0].headers).toMatchObject(KEYED)
    expect(await recorded()).toMatchObject(READ_ONCE)
  })

  test('is sent again as it was, when the edit is refused', async () => {
    const { g, recorded } = garner()
    const { url, requests } = await serve((response, { body }) =>
      body === BODY ? answersWhole(response) : response.writeHead(400).end('Unknown field cache_control'),
    )
    const [input, init] = ARGUMENTS[form](`${url}/v1/messages`)
    expect((await g.fetch(input, init)).status).toBe(200)
    expect(requests).toHaveLength(2)
    expect(await recorded()).toMatchObject(READ_ONCE)
  })
})

test.each([
  [400, 'Unknown field cache_control', 2],
  [400, 'max_tokens is too large', 1],
  [429, 'Too many cache_control writes', 1],
  [500, 'Down', 1],
])('a lasting %i "%s" reaches the caller after %i tries, with its body', async (status, message, tries) => {
  const { g, recorded } = garner()
  const { url, requests } = await serve((response) => response.writeHead(status).end(message))
  const response = await g.fetch(`${url}/v1/messages`, post())
  expect([response.status, await response.text(), requests.length]).toEqual([status, message, tries])
  expect(await recorded()).toMatchObject([{ failed: true }])
})

test('an abort before the answer rejects with the caller’s reason, also from a Request', async () => {
  const { g, recorded } = garner()
  const reason = new Error('Enough.')
  let controller: AbortController
  const { url, requests } = await serve(() => controller.abort(reason))
  const path = `${url}/v1/messages`
  for (const send of [(init) => g.fetch(path, init), (init) => g.fetch(new Request(path, init))]) {
    controller = new AbortController()
    await expect(send(post({ signal: controller.signal }))).rejects.toBe(reason)
    await requests.at(-1).closed
  }
  expect(await recorded()).toHaveLength(2)
})

test('an abort in mid-stream fails the next read, and keeps the usage seen', async () => {
  const { g, recorded } = garner()
  const { url, requests } = await serve(opensAndWaits)
  const controller = new AbortController()
  const reader = (await g.fetch(`${url}/v1/messages`, post({ signal: controller.signal }))).body.getReader()
  await reader.read()
  controller.abort()
  await expect(reader.read()).rejects.toMatchObject({ name: 'AbortError' })
  await requests[0].closed
  expect(await recorded()).toMatchObject(READ_ONCE)
})

const SIGNED = { authorization: 'AWS4-HMAC-SHA256 Credential=none, SignedHeaders=host, Signature=00' }

test.each([
  ['another path', '/v1/embeddings', post()],
  ['a token count', '/v1/messages/count_tokens', post()],
  ['an OpenAI token count', '/v1/responses/input_tokens', post()],
  ['a batch', '/v1/messages/batches', post()],
  ['a GET', '/v1/messages', undefined],
  ['another API’s messages', '/channels/1/messages', post({ body: '{"content":"Hey."}' })],
  ['a body that is not JSON', '/v1/messages', post({ body: 'model=claude' })],
  ['a JSON list', '/v1/messages', post({ body: `[${BODY}]` })],
  ['bytes that are not UTF-8', '/v1/messages', post({ body: Buffer.from(BODY, 'latin1') })],
  ['a form', '/v1/messages', post({ body: new FormData() })],
  ['a streamed body', '/v1/messages', post({ body: new Blob([BODY]).stream(), duplex: 'half' })],
  [
    'a number that JavaScript would round',
    '/v1/messages',
    post({ body: `{"id":12345678901234567891,${BODY.slice(1)}` }),
    READ_ONCE,
  ],
  ['a signed body', '/v1/messages', post({ headers: SIGNED }), READ_ONCE],
  ['a signed Bedrock call', '/model/anthropic.claude-sonnet-4-6/invoke', post({ headers: SIGNED }), READ_ONCE],
  ['a signed URL', '/v1/messages?X-Amz-Signature=00', post(), READ_ONCE],
])('%s is left alone', async (_, path, init, events = []) => {
  const { g, recorded, warnings } = garner()
  const response = new Response(WHOLE, { headers: JSON_TYPE })
  const inner = vi.fn<typeof fetch>(async () => response)
  expect(await g.wrapFetch(inner)(`http://127.0.0.1${path}`, init)).toBe(response)
  expect(inner).toHaveBeenCalledOnce()
  expect(inner.mock.calls[0][1]).toEqual(init)
  expect(await recorded()).toMatchObject(events)
  expect(warnings).toEqual([])
})

test('the host does not matter, and options that Garner does not know reach the inner fetch', async () => {
  const inner = vi.fn<typeof fetch>(async () => new Response(WHOLE))
  const init = post({ dispatcher: Symbol('proxy') })
  await garner().g.wrapFetch(inner)('https://llm.example/team/v1/messages', init)
  expect(inner).toHaveBeenCalledWith('https://llm.example/team/v1/messages', {
    ...init,
    body: expect.stringContaining('cache_control'),
  })
})

test('a stream helper inside g.call, on a client that also uses g.fetch, is counted once', async () => {
  const { g, url, calls, recorded } = await withSimulator()
  const { anthropic } = clientsOf(url, { fetch: g.fetch })
  const { response } = await g.call(toClaude(), (params) => anthropic.messages.stream(params))
  expect(await response.finalText()).toBe(ANSWER)
  expect(await recorded()).toMatchObject([{ usage: calls[0].bill.usage }])
})
