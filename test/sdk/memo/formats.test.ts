import { describe, expect, test } from 'vitest'
import { assistant, claude, user } from '../../tools/simulator/support'
import { TOOL_CALL } from '../../vendors/formats/support'
import { clientsOf, JSON_TYPE } from '../../vendors/streams/support'
import { FORMATS, jsonStore, MEMOIZE, otherGarner, setUp } from './support'

const post = (body, headers = {}) => ({
  method: 'POST',
  headers: { ...JSON_TYPE, ...headers },
  body: JSON.stringify(body),
})

describe.each(Object.keys(FORMATS))('%s', (name) => {
  const { params, callbackTo, textOf, path, body = params } = FORMATS[name]

  test('a hit is a fresh copy of the response, here and in another worker', async () => {
    const memoStorage = jsonStore()
    const { g, url, calls, warnings } = await setUp({ memoStorage })
    const callback = callbackTo(url)
    const first = await g.call(params, callback, MEMOIZE)
    const second = await g.call(params, callback, MEMOIZE)
    expect(first.memoized).toBe(false)
    expect(second).toStrictEqual({ response: first.response, memoized: true })
    const original = JSON.stringify(first.response)

    for (const { response } of [first, second]) spoil(response)
    for (const worker of [g, otherGarner({ memoStorage }).g]) {
      const { response, memoized } = await worker.call(params, callback, MEMOIZE)
      expect([memoized, textOf(response), JSON.stringify(response)]).toEqual([true, 'Answer 0.', original])
    }
    expect(calls).toHaveLength(1)
    expect(warnings).toEqual([])
  })

  test('a hit through fetch has the same body, here and in another worker', async () => {
    const memoStorage = jsonStore()
    const { g, url, calls } = await setUp({ memoStorage })
    const first = await g.with(MEMOIZE).fetch(url + path, post(body))
    const original = await first.text()
    expect(original).toContain('Answer 0.')
    for (const worker of [g, otherGarner({ memoStorage }).g]) {
      const hit = await worker.with(MEMOIZE).fetch(url + path, post(body))
      expect([hit.status, hit.url, await hit.text()]).toEqual([200, first.url, original])
      expect(hit.headers.get('x-garner-memoized')).toBe('true')
      expect(hit.headers.get('content-type')).toBe(first.headers.get('content-type'))
    }
    expect(calls).toHaveLength(1)
  })

  test('an answer that stops at the token limit is not stored, and the next whole one is', async () => {
    const stopReason = { chat: 'length', responses: 'max_output_tokens', gemini: 'MAX_TOKENS' }[name] ?? 'max_tokens'
    const { g, url } = await setUp({}, (_, { index }) =>
      index === 0 ? { text: 'Cut', stopReason } : { text: 'Whole' },
    )
    const ask = async () => {
      const { response, memoized } = await g.call(params, callbackTo(url), MEMOIZE)
      return `${textOf(response)} ${memoized}`
    }
    expect([await ask(), await ask(), await ask()]).toEqual(['Cut false', 'Whole false', 'Whole true'])
  })

  test('a blank answer is not stored', async () => {
    const { g, url, calls } = await setUp({}, () => ({ text: ' ' }))
    for (let call = 0; call < 2; call++) await g.call(params, callbackTo(url), MEMOIZE)
    expect(calls).toHaveLength(2)
  })
})

/** Overwrites every text and byte in place. */
function spoil(value) {
  if (value instanceof Uint8Array) value.fill(0)
  else if (typeof value === 'object' && value !== null) {
    for (const key of Object.keys(value)) {
      if (typeof value[key] === 'string') value[key] = 'spoiled'
      else spoil(value[key])
    }
  }
}

/** The vendor's response, a hit in the same Garner, and a hit in one that has only the store. */
async function threeWays({ params, callbackTo }, reply = undefined) {
  const memoStorage = jsonStore()
  const kit = await setUp({ memoStorage }, reply)
  const responses = []
  for (const worker of [kit.g, kit.g, otherGarner({ memoStorage }).g])
    responses.push((await worker.call(params, callbackTo(kit.url), MEMOIZE)).response)
  expect(kit.calls).toHaveLength(1)
  return { ...kit, responses }
}

test.each(['anthropic', 'chat', 'responses'])('%s: a hit keeps its hidden request id', async (name) => {
  for (const response of (await threeWays(FORMATS[name])).responses) {
    expect(response._request_id).toBe('req_sim0')
    expect(Object.keys(response)).not.toContain('_request_id')
  }
})

test("Gemini's getters give a hit's function calls", async () => {
  for (const response of (await threeWays(FORMATS.gemini, () => ({ toolCall: TOOL_CALL }))).responses)
    expect(response.functionCalls).toMatchObject([{ name: TOOL_CALL.name, args: TOOL_CALL.input }])
})

test("a hit's thinking can be sent back in the next turn", async () => {
  const params = claude({ model: 'claude-opus-5-5' })
  const { responses, send, calls } = await threeWays({ ...FORMATS.anthropic, params })
  expect(responses[0].content[0]).toMatchObject({ type: 'thinking', signature: expect.stringMatching(/./) })
  for (const { content } of responses) {
    expect(content).toEqual(responses[0].content)
    await send({ ...params, messages: [...params.messages, assistant(content), user('More.')] })
  }
  expect(calls.map(({ status }) => status)).toEqual([200, 200, 200, 200])
})

test('a response with private state is not stored', async () => {
  class Wrapped {
    #secret = 1
    get secret() {
      return this.#secret
    }
  }
  const { g, vendor } = await setUp()
  const callback = async (params) => Object.assign(new Wrapped(), await vendor(params))
  await g.call(claude(), callback, MEMOIZE)
  expect(await g.call(claude(), callback, MEMOIZE)).toMatchObject({ response: { secret: 1 }, memoized: false })
})

describe('through fetch', () => {
  test.each([
    ['the key', '', { 'x-api-key': 'other' }],
    ['a bearer token', '', { authorization: 'Bearer other' }],
    ['a beta', '', { 'anthropic-beta': 'new' }],
    ['an unknown header', '', { 'x-tenant': 'b' }],
    ['the query', '?beta=true', {}],
  ])('%s splits the key', async (_, query, headers) => {
    const { g, url, calls } = await setUp()
    const { fetch } = g.with(MEMOIZE)
    for (let round = 0; round < 2; round++) {
      await fetch(`${url}/v1/messages`, post(claude(), { 'x-api-key': 'one' }))
      await fetch(`${url}/v1/messages${query}`, post(claude(), { 'x-api-key': 'one', ...headers }))
    }
    expect(calls).toHaveLength(2)
  })

  test('the host splits the key', async () => {
    const [one, other] = [await setUp(), await setUp()]
    const { fetch } = one.g.with(MEMOIZE)
    for (const { url } of [one, other, one, other]) await fetch(`${url}/v1/messages`, post(claude()))
    expect([one.calls.length, other.calls.length]).toEqual([1, 1])
  })

  test("an error is not stored, and the answer to the SDK's retry serves a first attempt", async () => {
    const { g, url, calls } = await setUp({}, (_, { index }) => (index === 0 ? { status: 500 } : { text: 'Fine.' }))
    const { anthropic } = clientsOf(url, { fetch: g.with(MEMOIZE).fetch, maxRetries: 1 })
    const first = await anthropic.messages.create(claude())
    const second = await anthropic.messages.create(claude(), { headers: { traceparent: '00-1-2-01' } })
    expect(second).toEqual(first)
    expect(second._request_id).toBe('req_sim1')
    expect(calls.map(({ status }) => status)).toEqual([500, 200])
  })

  test('an aborted call rejects, though its answer is stored', async () => {
    const { g, url } = await setUp()
    const ask = (signal) => g.with(MEMOIZE).fetch(`${url}/v1/messages`, { ...post(claude()), signal })
    await ask(undefined)
    await g.flush()
    await expect(ask(AbortSignal.abort())).rejects.toMatchObject({ name: 'AbortError' })
  })

  test.each([
    ['/v1/messages', claude({ stream: true })],
    ['/v1beta/models/gemini-3.8-flash:streamGenerateContent?alt=sse', FORMATS.gemini.body],
    [`${FORMATS.converse.path}-stream`, FORMATS.converse.body],
  ])('a stream from %s is never memoized', async (path, body) => {
    const { g, url, calls } = await setUp()
    for (let call = 0; call < 2; call++) await (await g.with(MEMOIZE).fetch(url + path, post(body))).arrayBuffer()
    expect(calls.map(({ status }) => status)).toEqual([200, 200])
  })
})
