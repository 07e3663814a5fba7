/** Each scenario runs against the platform's `fetch` and against Garner's, and both must see the same. */

import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { ANSWER } from '../../sdk/client/faults/answer'
import { toClaude } from '../../sdk/client/support'
import { promptText } from '../../support/vendor/prompt-text'
import { EVENT_STREAM, garner, JSON_TYPE, messageEnd, messageStart, READ_500, serve, sse } from './support'

const ask = (content) => JSON.stringify(toClaude({ messages: [{ role: 'user', content }] }))
const post = (fields = {}) => ({ method: 'POST', headers: { ...JSON_TYPE }, body: ask('one'), ...fields })
const bytes = (text) => new TextEncoder().encode(text)
const FRAMING = /^(host|content-length|transfer-encoding)$/
const REASON = new Error('Enough.')
const ANSWERS = {
  json: [JSON_TYPE, JSON.stringify(ANSWER)],
  events: [EVENT_STREAM, sse(messageStart(READ_500), ...messageEnd())],
}

/** The query says how to answer: `events`, `stalls` after the first bytes, `moved`, or `picky` about markers. */
function answer(response, { url, body }) {
  const [headers, text] = ANSWERS[url.includes('events') ? 'events' : 'json']
  if (url.includes('moved')) response.writeHead(307, { location: '/v1/messages' }).end()
  else if (url.includes('picky') && body.includes('cache_control')) response.writeHead(400).end('Unknown cache_control')
  else if (url.includes('stalls')) response.writeHead(200, headers).write(text.slice(0, 9))
  else response.writeHead(200, headers).end(text)
}

const outcome = (promise) =>
  promise.then(
    (value) => (value instanceof Response ? value.status : value),
    (error) => (error === REASON ? 'the reason' : `rejects with ${error.name}`),
  )

function attempt(work) {
  try {
    return work()
  } catch (error) {
    return `throws ${error.name}`
  }
}

async function observe(scenario, send) {
  const { url, requests } = await serve(answer)
  const result = await outcome(scenario(send, `${url}/v1/messages`, requests))
  const describe = ({ url, method, headers, body }) => ({
    url,
    method,
    headers: Object.entries(headers)
      .filter(([name]) => !FRAMING.test(name))
      .sort(),
    prompt: attempt(() => promptText('anthropic', JSON.parse(body))),
  })
  const last = requests.at(-1)
  return JSON.stringify({ result, sent: last && describe(last) }).replaceAll(url, '')
}

async function expectSame(scenario, options) {
  const { g, warnings } = garner({ bufferPath: ':memory:' })
  const expected = await observe(scenario, fetch)
  expect(JSON.parse(await observe(scenario, g.with(options).fetch))).toEqual(JSON.parse(expected))
  expect(warnings.filter((warning) => !warning.includes('refused'))).toEqual([])
}

/** Sends the arguments, and edits them as soon as the call has returned. */
const editing = (make, edit) => (send, url) => {
  const args = make(url)
  const sent = send(...args)
  edit(...args)
  return sent
}
const keyed = (headers) => (url) => [url, post({ headers })]
const KEY = ['x-api-key', 'mine']

class Options {
  #fields = post({ headers: [KEY], redirect: 'manual' })
  get method() {
    return this.#fields.method
  }
  get headers() {
    return this.#fields.headers
  }
  get body() {
    return this.#fields.body
  }
  get redirect() {
    return this.#fields.redirect
  }
}

const REUSED = {
  Headers: editing(
    (url) => keyed(new Headers([KEY]))(url),
    (_, { headers }) => headers.set('x-api-key', 'theirs'),
  ),
  'a record of headers': editing(
    (url) => keyed({ 'x-api-key': ['mine'] })(url),
    (_, { headers }) => headers['x-api-key'].push('theirs'),
  ),
  'pairs of headers': editing(
    (url) => keyed([[...KEY]])(url),
    (_, { headers }) => headers[0].fill('theirs'),
  ),
  'a Map of headers': editing(
    (url) => keyed(new Map([KEY]))(url),
    (_, { headers }) => headers.clear(),
  ),
  'an iterator of headers': (send, url) => send(url, post({ headers: [KEY].values() })),
  init: editing(
    (url) => [url, post()],
    (_, init) => Object.assign(init, { body: ask('two'), method: 'PUT', signal: AbortSignal.abort() }),
  ),
  'an inherited init': editing(
    (url) => [url, Object.create(post({ headers: [KEY] }))],
    (_, init) => Object.assign(Object.getPrototypeOf(init), { body: ask('two') }),
  ),
  'an init with getters': (send, url) => send(url, new Options()),
  'a URL': editing(
    (url) => [new URL(url), post()],
    (url) => Object.assign(url, { pathname: '/elsewhere' }),
  ),
  ...Object.fromEntries(
    Object.entries({
      'a Uint8Array': (view) => view,
      'a Buffer': (view) => Buffer.from(view.buffer),
      'a DataView': (view) => new DataView(view.buffer),
      'an ArrayBuffer': (view) => view.buffer,
    }).map(([name, wrap]) => [
      name,
      editing(
        (url) => [url, post({ body: wrap(bytes(ask('one'))) })],
        (_, { body }) => new Uint8Array(body.buffer ?? body).fill(32),
      ),
    ]),
  ),
  'a Request': editing(
    (url) => [new Request(url, post({ headers: [KEY], referrer: 'http://127.0.0.1/page' }))],
    (request) => request.headers.set('x-api-key', 'theirs'),
  ),
  'a Request with a body beside it': editing(
    (url) => [new Request(url, post({ headers: [KEY] })), { body: ask('two') }],
    (request) => request.headers.set('x-api-key', 'theirs'),
  ),
  'a form': editing(
    (url) => [url, post({ body: new URLSearchParams({ a: 'one' }), headers: new Headers([KEY]) })],
    (_, { headers }) => headers.set('x-api-key', 'theirs'),
  ),
  'the headers of a GET': editing(
    (url) => [url, { headers: new Headers([KEY]) }],
    (_, { headers }) => headers.set('x-api-key', 'theirs'),
  ),
}

const REQUESTS = {
  'a Request is used at once, and only once': async (send, url) => {
    const request = new Request(url, post())
    const first = send(request)
    return [request.bodyUsed, await outcome(first), await outcome(send(request))]
  },
  'a Request with a body beside it stays unused': async (send, url) => {
    const request = new Request(url, post())
    return [await outcome(send(request, { body: ask('two') })), request.bodyUsed]
  },
  'a null signal removes that of the Request': (send, url) =>
    send(new Request(url, post({ signal: AbortSignal.abort() })), { signal: null }),
  'an aborted signal': (send, url) => send(url, post({ signal: AbortSignal.abort(REASON) })),
  'an aborted Request': (send, url) => send(new Request(url, post({ signal: AbortSignal.abort(REASON) }))),
  'an abort while the body of a Request stalls': async (send, url) => {
    const controller = new AbortController()
    const sent = send(new Request(url, post({ body: new ReadableStream(), duplex: 'half', signal: controller.signal })))
    controller.abort(REASON)
    return sent
  },
  'a streamed body': (send, url) => send(url, post({ body: new Blob([ask('one')]).stream(), duplex: 'half' })),
  'a streamed body with no duplex': (send, url) => send(url, post({ body: new Blob([ask('one')]).stream() })),
  'a Request with a streamed body': (send, url) =>
    send(new Request(url, post({ body: new Blob([ask('one')]).stream(), duplex: 'half' }))),
  'no arguments': (send) => send(),
  'a relative URL': (send) => send('/v1/messages', post()),
  'a wrong header': (send, url) => send(url, post({ headers: { 'a b': 'c' } })),
  'a wrong signal': (send, url) => send(url, post({ signal: 'stop' })),
  'a getter that throws': (send, url) =>
    send(url, Object.defineProperty(post(), 'headers', { get: () => [].undefined.field })),
  'a wrong integrity': (send, url) => send(url, post({ integrity: 'sha256-AAAA' })),
  'a dispatcher': (send, url) => send(url, post({ dispatcher: { dispatch: (_, handler) => handler.onError(REASON) } })),
  'a Request’s dispatcher': (send, url) =>
    send(new Request(url, post({ dispatcher: { dispatch: (_, handler) => handler.onError(REASON) } }))),
  'a Request that is redirected': (send, url) => send(new Request(`${url}?moved`, post())),
  'a redirect that is followed, shown and refused': async (send, url) => {
    const seen = []
    for (const redirect of ['follow', 'follow', 'manual', 'error']) {
      const sent = send(`${url}?moved`, post({ redirect }))
      seen.push(await outcome(sent.then(async (each) => [each.status, each.url, each.redirected, await each.text()])))
    }
    return seen
  },
}

const RESPONSES = {
  'its fields and its clone’s': async (response) =>
    [response, response.clone()].map(({ url, redirected, type, ok, statusText, headers, bodyUsed }) => ({
      ...{ url, redirected, type, ok, statusText, bodyUsed },
      edits: ['set', 'append', 'delete'].map((edit) => attempt(() => headers[edit]('a', 'b'))),
    })),
  'a second read': async (response) => [
    await response.text(),
    response.bodyUsed,
    await outcome(response.text()),
    attempt(() => response.clone()),
  ],
  'a blob': async (response) => (await response.blob()).type,
  'a read into the caller’s buffer': async (response) => {
    const reader = response.body.getReader({ mode: 'byob' })
    const read = []
    const readNext = () => reader.read(new Uint8Array(50))
    for (let next = await readNext(); !next.done; next = await readNext()) read.push(...next.value)
    return read
  },
  'a cancel': async (response) => [await response.body.cancel(), response.bodyUsed],
}

const STALLED = {
  'a cancel closes the connection': async (response, { closed }) => {
    await response.body.cancel()
    await closed
  },
  'an abort fails the read': (response, _, controller) => {
    const text = response.text()
    controller.abort(REASON)
    return text
  },
  'an abort between two reads fails the reader': async (response, _, controller) => {
    const reader = response.body.getReader()
    await reader.read()
    controller.abort(REASON)
    return reader.closed
  },
}

describe.each([{}, { memoize: true }, { stagger: true }])('with %o, g.fetch is like fetch', (options) => {
  describe.each(['', '?picky'])('for reused arguments %s', (query) => {
    test.each(Object.keys(REUSED))('%s', (name) => expectSame((send, url) => REUSED[name](send, url + query), options))
  })

  test.each(Object.keys(REQUESTS))('for %s', (name) => expectSame(REQUESTS[name], options))

  describe.each(['?json', '?events'])('for the response to %s', (query) => {
    // The second answer is the stored one, where the first is memoized.
    test.each(Object.keys(RESPONSES))('%s', (name) =>
      expectSame(async (send, url) => {
        const read = async () => RESPONSES[name](await send(`${url}${query}#part`, post()))
        return [await read(), await read()]
      }, options),
    )

    test.each(Object.keys(STALLED))('that stalls, %s', (name) =>
      expectSame(async (send, url, requests) => {
        const controller = new AbortController()
        const response = await send(`${url}${query}&stalls`, post({ signal: controller.signal }))
        return STALLED[name](response, requests[0], controller)
      }, options),
    )
  })
})

describe('a memoized call', () => {
  test('stores each answer for its own prompt, though init is reused', async () => {
    const { g } = garner()
    const { url, requests } = await serve((response, { body }) =>
      response.writeHead(200, JSON_TYPE).end(JSON.stringify({ ...ANSWER, id: body.match(/tenant \w/)[0] })),
    )
    const send = g.with({ memoize: true }).wrapFetch(async (...args) => sleep(1).then(() => fetch(...args)))
    const init = post()
    const askAll = () =>
      Promise.all(
        ['tenant a', 'tenant b'].map(async (tenant) => {
          init.body = ask(tenant)
          return (await (await send(`${url}/v1/messages`, init)).json()).id
        }),
      )
    expect([...(await askAll()), ...(await askAll())]).toEqual(['tenant a', 'tenant b', 'tenant a', 'tenant b'])
    expect(requests).toHaveLength(2)
  })

  test('rejects with the abort’s reason: before a hit, in its body, and while the store is silent', async () => {
    const memoStorage = { get: () => new Promise(() => {}), set() {} }
    const { url } = await serve(answer)
    const askThrough = ({ g }, signal) => g.with({ memoize: true }).fetch(`${url}/v1/messages`, post({ signal }))
    const [stored, silent] = [garner(), garner({ memoStorage, memoStorageTimeout: 60_000 })]
    await askThrough(stored, undefined)
    const controller = new AbortController()
    const hit = await askThrough(stored, controller.signal)
    const waiting = askThrough(silent, controller.signal)
    controller.abort(REASON)
    expect(hit.headers.get('x-garner-memoized')).toBe('true')
    const aborted = [askThrough(stored, controller.signal), hit.text(), waiting]
    expect(await Promise.all(aborted.map(outcome))).toEqual(['the reason', 'the reason', 'the reason'])
  })
})
