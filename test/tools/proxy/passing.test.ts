import { once } from 'node:events'
import { buffer, text } from 'node:stream/consumers'
import { brotliCompressSync, gzipSync } from 'node:zlib'
import Anthropic from '@anthropic-ai/sdk'
import OpenAI from 'openai'
import { expect, onTestFinished, test, vi } from 'vitest'
import { MAX_BODY_BYTES } from '../../../src/tools/proxy/body'
import { decompress } from '../../../src/tools/proxy/compression'
import { startVendorSimulator } from '../../support/vendor'
import { ANSWER, beginStream, call, MESSAGES, open, STREAM_END, STREAM_START, setUp, startUpstream } from './support'

const SYSTEM = 'Answer questions about orders politely. '.repeat(600)
const until = (check) => vi.waitFor(check, { timeout: 20_000 })

/** A Zstandard frame of one uncompressed block, since Node 20 can't write the format. */
function toZstd(bytes, windowDescriptor = 0x50) {
  const header = Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0, windowDescriptor, 0, 0, 0])
  header.writeUIntLE((bytes.length << 3) | 1, 6, 3)
  return Buffer.concat([header, Buffer.from(bytes)])
}
const COMPRESSORS = [
  ['gzip', gzipSync],
  ['br', brotliCompressSync],
  ['zstd', toZstd],
]

test("the vendors' clients get cache reads, and the report equals the bill", async () => {
  const vendor = await startVendorSimulator()
  onTestFinished(vendor.close)
  const { proxy, garner } = await setUp({ url: vendor.url })
  const anthropic = new Anthropic({ baseURL: `${proxy.url}/anthropic`, apiKey: 'a' })
  const openai = new OpenAI({ baseURL: `${proxy.url}/openai/v1`, apiKey: 'b' })
  for (const content of ['One?', 'Two?', 'Three?']) {
    const params = JSON.parse(call({ system: SYSTEM, messages: [{ role: 'user', content }] }))
    await anthropic.messages.create(params)
    await anthropic.messages.stream(params).finalMessage()
    await openai.responses.stream({ model: 'gpt-5', instructions: SYSTEM, input: content }).finalResponse()
  }
  const { usage } = await anthropic.messages.create(JSON.parse(call({ system: SYSTEM })))
  expect(usage.cache_read_input_tokens).toBeGreaterThan(1000)
  await garner.flush()
  const summary = await garner.telemetry.getSummary(1)
  expect(summary.calls).toBe(10)
  expect(summary.cost_usd).toBeCloseTo(
    vendor.calls.reduce((sum, { bill }) => sum + bill.cost.input + bill.cost.output, 0),
    6,
  )
})

test('an unknown route passes byte for byte, with its status and headers, and a redirect is not followed', async () => {
  const bytes = gzipSync(Buffer.from([0xff, 0, 0xfe]))
  const given = { location: '/elsewhere', 'set-cookie': ['a=1', 'b=2'], 'content-encoding': 'gzip', 'x-name': 'é' }
  const { send, received } = await setUp({ answer: (response) => response.writeHead(307, given).end(bytes) })
  const headers = { 'anthropic-beta': 'new', 'x-garner-tags': 'a=b', connection: 'x-hop', 'x-hop': '1' }
  const answer = await send("/openai/v1/a%2Fb//c?q='%zz", { method: 'PUT', body: bytes, headers })
  expect(answer).toMatchObject({ status: 307, headers: given, body: bytes })
  expect(received).toMatchObject([{ method: 'PUT', url: "/base/v1/a%2Fb//c?q='%zz", body: bytes }])
  expect(Object.keys(received[0].headers).sort()).toEqual(['anthropic-beta', 'connection', 'content-length', 'host'])
  expect((await send(MESSAGES, { body: call() })).status).toBe(307)
  expect(received).toHaveLength(2)
})

test.for([
  ['broken JSON', '{"model": '],
  ['not UTF-8', Buffer.from(call({ system: 'é' }), 'latin1')],
  ['a BOM', `\uFEFF${call()}`],
  ['a number that JavaScript would round', call({ system: SYSTEM }).replace('{', '{ "seed": 12345678901234567890, ')],
  ['damaged gzip', gzipSync(call()).subarray(0, 30), 'gzip'],
  ['an unknown compression', call(), 'lzma'],
])('a call with %s goes out as it came', async ([, body, encoding]) => {
  const { send, received } = await setUp()
  const headers = encoding ? { 'content-encoding': encoding } : {}
  for (let count = 0; count < 3; count++) expect((await send(MESSAGES, { body, headers })).status).toBe(200)
  expect(received.at(-1)).toMatchObject({ body: Buffer.from(body), headers })
})

test.for(COMPRESSORS)('a %s body is read, and goes out compressed unless it is edited', async ([name, compress]) => {
  const { send, received, readEvents } = await setUp()
  const headers = { 'content-encoding': name }
  await send(MESSAGES, { body: compress(call()), headers })
  expect(received[0]).toMatchObject({ body: compress(call()), headers })
  for (let count = 0; count < 3; count++)
    await send(MESSAGES, { body: compress(call({ system: SYSTEM, novel: count })), headers })
  expect(received[3].headers['content-encoding']).toBeUndefined()
  expect(JSON.parse(received[3].body)).toMatchObject({ novel: 2, system: [{ cache_control: {} }] })
  expect(await readEvents()).toHaveLength(4)
})

test.for(COMPRESSORS)('%s is decompressed only up to the bound', async ([name, compress]) => {
  expect(await decompress(compress(Buffer.alloc(5000)), name, 5000)).toHaveLength(5000)
  await expect(decompress(compress(Buffer.alloc(5001)), name, 5000)).rejects.toThrow('too large')
})

test('a zstd frame that asks for a window of a gigabyte is not read', async () => {
  await expect(decompress(toZstd('{}', 20 << 3), 'zstd', 5000)).rejects.toThrow()
})

test.for([{}, { 'transfer-encoding': 'chunked' }])('a body over 64 MB is piped unread: %o', async (headers) => {
  const { send, received, warnings, readEvents } = await setUp()
  const body = Buffer.from(call({ system: 'x'.repeat(MAX_BODY_BYTES + 200_000) }))
  expect((await send(MESSAGES, { body, headers })).status).toBe(200)
  expect(received[0].body.equals(body)).toBe(true)
  expect(await readEvents()).toEqual([])
  expect(warnings).toEqual([expect.stringContaining('over 64 MB')])
})

test('a compressed answer is counted, and no encoding is asked for that would hide it', async () => {
  const given = { 'content-type': 'application/json', 'content-encoding': 'gzip' }
  const answer = (response) => response.writeHead(200, given).end(gzipSync(JSON.stringify(ANSWER)))
  const { send, received, readEvents } = await setUp({ answer })
  const got = await send(MESSAGES, { body: call(), headers: { 'accept-encoding': 'lzma, deflate, gzip;q=0.5' } })
  expect([JSON.parse(got.text), got.headers['content-encoding']]).toEqual([ANSWER, undefined])
  expect(received[0].headers['accept-encoding']).toBe('gzip;q=0.5')
  expect(await readEvents()).toMatchObject([{ usage: { output_tokens: 7 } }])
})

test.for(['gzip', 'br', 'zstd'])('an empty answer that is labelled %s arrives whole', async (encoding) => {
  const given = { 'content-encoding': encoding, 'transfer-encoding': 'chunked', 'retry-after': '7' }
  const { send } = await setUp({ answer: (response) => response.writeHead(429, given).end() })
  expect(await send(MESSAGES, { body: call() })).toMatchObject({
    status: 429,
    headers: { 'retry-after': '7' },
    text: '',
  })
})

test('a refused edit is retried as the client wrote it, and any other refusal is passed on', async () => {
  const answer = (response, { body }) =>
    response.writeHead(400).end(body.includes('cache_control') ? 'cache_control: Extra inputs are not permitted' : 'No')
  const { send, received } = await setUp({ answer })
  for (let count = 0; count < 3; count++)
    expect(await send(MESSAGES, { body: call({ system: SYSTEM }) })).toMatchObject({ status: 400, text: 'No' })
  expect(received.length).toBeGreaterThan(3)
})

test('an event arrives before the stream ends, and an abort reaches the vendor', async () => {
  const { proxy, received, readEvents } = await setUp({ answer: beginStream })
  const response = await open(proxy.url, MESSAGES, { body: call({ stream: true }) })
  expect(String(await once(response, 'data'))).toBe(STREAM_START)
  response.destroy()
  await once(received[0].response, 'close')
  const [event] = await readEvents()
  expect([event.partial, event.failed]).toEqual([true, undefined])
})

test('an abort before the answer begins reaches the vendor', async () => {
  const client = new AbortController()
  const { proxy, received } = await setUp({ answer: () => client.abort() })
  await expect(fetch(proxy.url + MESSAGES, { method: 'POST', body: call(), signal: client.signal })).rejects.toThrow()
  await until(() => expect(received[0].response.destroyed).toBe(true))
})

test('a stream that the vendor breaks is broken for the client too', async () => {
  const { proxy, received } = await setUp({ answer: beginStream })
  const response = await open(proxy.url, MESSAGES, { body: call({ stream: true }) })
  received[0].response.destroy()
  await expect(text(response)).rejects.toThrow('aborted')
})

test('a client that does not read holds the vendor back, and later gets every byte', async () => {
  const { proxy, received, send } = await setUp({
    answer: (response, { body }) => (body.length ? beginStream(response) : response.end()),
  })
  const response = await open(proxy.url, MESSAGES, { body: call({ stream: true }) })
  const vendor = received[0].response
  const comment = `:${'x'.repeat(2 ** 20)}\n\n`
  let written = 0
  // Each round trip gives the proxy time to take what it will. The sockets between hold a few megabytes.
  for (let round = 0; round < 100; round++) {
    if (!vendor.writableNeedDrain) {
      vendor.write(comment)
      written++
    }
    await send('/anthropic/other')
  }
  expect(written).toBeLessThan(40)
  vendor.end()
  expect((await buffer(response)).length).toBe(STREAM_START.length + written * comment.length)
})

test("an upstream that is down gives a 502 in the vendor's shape, which an SDK retries", async () => {
  const { proxy, server, send } = await setUp()
  await once(server.close(), 'close')
  const message = expect.stringContaining('ECONNREFUSED')
  const shapes = {
    [MESSAGES]: { type: 'error', error: { type: 'api_error', message } },
    '/openrouter/v1/chat/completions': { error: { message, type: 'server_error', param: null, code: null } },
    '/google/v1beta/models/gemini-2.5-pro:generateContent': { error: { code: 502, message, status: 'UNAVAILABLE' } },
  }
  for (const [path, shape] of Object.entries(shapes)) {
    const answer = await send(path, { body: call() })
    expect([answer.status, JSON.parse(answer.text)]).toEqual([502, shape])
  }
  expect((await send('/openai/v1/files', { body: 'a file' })).status).toBe(502)
  const client = new Anthropic({ baseURL: `${proxy.url}/anthropic`, apiKey: 'a', maxRetries: 1 })
  await expect(client.messages.create(JSON.parse(call()))).rejects.toThrow(Anthropic.InternalServerError)
  expect((await send('/metrics')).text).toContain('garner_proxy_requests_total{upstream="anthropic",status="502"} 3')
})

test('closing takes no new connection, and lets a stream finish', async () => {
  const { proxy, received, send, readEvents } = await setUp({ answer: beginStream })
  const response = await open(proxy.url, MESSAGES, { body: call({ stream: true }) })
  const closing = proxy.close()
  await expect(send('/healthz')).rejects.toThrow('ECONNREFUSED')
  received[0].response.end(STREAM_END)
  expect(await text(response)).toBe(STREAM_START + STREAM_END)
  await closing
  expect(await readEvents()).toMatchObject([{ usage: { input_tokens: 3000 } }])
})

test('a hook sees each body as it was written, and a fetch can stand in for the network', async () => {
  const seen = []
  const { send, received, readEvents } = await setUp({
    onRequest: (request) => seen.push(request),
    fetch: async () => Response.json(ANSWER),
  })
  const body = call({ system: SYSTEM })
  const answer = await send(MESSAGES, { body: gzipSync(body), headers: { 'content-encoding': 'gzip' } })
  expect(JSON.parse(answer.text)).toEqual(ANSWER)
  expect(seen).toMatchObject([{ upstream: 'anthropic', body }])
  expect(received).toEqual([])
  expect(await readEvents()).toHaveLength(1)
})

test("an upstream's URL may be the endpoint itself", async () => {
  const { url, received } = await startUpstream()
  const { send, readEvents } = await setUp({ url: `${url}/v1/messages` })
  await send('/anthropic?beta=true', { body: call() })
  expect(received).toMatchObject([{ url: '/v1/messages?beta=true' }])
  expect(await readEvents()).toHaveLength(1)
})

test("each tenant's pings go out with its own key", async () => {
  let time = Date.now()
  function answer(response, { body }) {
    const isPing = JSON.parse(body).max_tokens === 0
    const usage = isPing
      ? { input_tokens: 3, output_tokens: 0, cache_read_input_tokens: 6000 }
      : { input_tokens: 3, output_tokens: 7, cache_creation_input_tokens: 6000 }
    const content = isPing ? [] : [{ type: 'tool_use', id: 'call', name: 'search', input: {} }]
    const stop_reason = isPing ? 'max_tokens' : 'tool_use'
    response
      .setHeader('content-type', 'application/json')
      .end(JSON.stringify({ ...ANSWER, content, stop_reason, usage }))
  }
  const { send, received, garner } = await setUp({ answer, options: { defaults: { keepWarm: true }, now: () => time } })
  for (const key of ['a', 'b']) {
    const body = call({ system: SYSTEM, messages: [{ role: 'user', content: `From ${key}` }] })
    await send(MESSAGES, { body, headers: { 'x-api-key': key } })
  }
  for (let step = 0; step < 9; step++) {
    await garner.flush()
    time += 30_000
  }
  await garner.flush()
  const pings = received.slice(2).map(({ headers, body }) => [headers['x-api-key'], /From (\w)/.exec(body)[1]].join())
  expect(pings.sort()).toEqual(['a,a', 'b,b'])
})
