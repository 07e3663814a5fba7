import { once } from 'node:events'
import { createServer, request as sendRequest } from 'node:http'
import { text } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'
import { startServer } from '../../../../src/server/start'
import { openGarner, START, toClaude } from '../../client/support'
import { manifest } from '../support'

export const KEY = 'an admin key, made up for these tests'
export const MODEL = ['anthropic', 'claude-sonnet-4-6'] as const

export const manifestOf = (version, fields = {}) => ({ ...manifest(version, ...MODEL), ...fields })

export const reply = (response, status, body, headers = {}) =>
  response.writeHead(status, headers).end(typeof body === 'string' ? body : JSON.stringify(body))

const CODES = { 400: 'BAD_REQUEST', 401: 'UNAUTHORIZED', 403: 'FORBIDDEN', 422: 'UNPROCESSABLE' }

export const describeRefusal = (status) => (status === 403 ? 'The API key lacks the scope' : `refused with ${status}`)

/** Refuses as Garner's server does. */
export const refuse = (response, status, headers = {}) =>
  reply(response, status, { error: { code: CODES[status] ?? 'ANY', message: describeRefusal(status) } }, headers)

/** A loopback server that keeps its requests. Set `mock.answer` to answer some, and leave the rest to `usual`. */
export async function startMock(answer = undefined, { seesListing = false } = {}) {
  const mock = {
    url: '',
    answer,
    requests: [],
    accepted: [],
    manifest: manifestOf('v1'),
    to: (path) => mock.requests.filter((request) => request.path === path),
  }
  function usual({ path, body, headers }, response) {
    if (path.endsWith('/v1/ingest')) {
      mock.accepted.push(...body.events.map((event) => event.event_id))
      return reply(response, 200, { accepted: body.events.length, duplicates: 0, rejected: [] })
    }
    if (!path.endsWith('/v1/manifest')) return reply(response, 200, { ok: true })
    const isKnown = headers['if-none-match'] === `"${mock.manifest.manifest_version}"`
    return isKnown ? reply(response, 304, '') : reply(response, 200, mock.manifest)
  }
  const server = createServer(async (incoming, response) => {
    // The tests' clocks are made up, so a true date would be taken for skew.
    response.sendDate = false
    const raw = await text(incoming).catch(() => '')
    const { url, method, headers } = incoming
    const path = new URL(url, mock.url).pathname
    const request = { url, method, headers, path, raw, body: raw && JSON.parse(raw), at: performance.now() }
    if (!incoming.complete) return
    // Every instance asks for this as it starts, at a moment that no test controls.
    if (path.endsWith('/v1/manifests') && !seesListing) return reply(response, 200, { manifests: [] })
    mock.requests.push(request)
    const asUsual = () => usual(request, response)
    return mock.answer ? mock.answer(request, response, asUsual) : asUsual()
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  mock.url = `http://127.0.0.1:${server.address().port}`
  onTestFinished(() => server.close().closeAllConnections())
  return Object.assign(mock, { server })
}

/** A mock that forwards to `server`. Its `answer` gets the function that forwards in place of `usual`. */
export async function startProxy(server) {
  const proxy = { answer: undefined }
  const mock = await startMock(
    (request, response) => {
      const { url, method, headers, raw } = request
      const forward = () =>
        sendRequest(server.url + url, { method, headers }, (answer) =>
          answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
        )
          .on('error', () => response.destroy())
          .end(raw)
      return proxy.answer ? proxy.answer(request, response, forward) : forward()
    },
    { seesListing: true },
  )
  return Object.assign(proxy, { url: mock.url, requests: mock.requests, to: mock.to })
}

/** The real server, for the length of a test. */
export async function serve(db, options = {}) {
  const server = await startServer({ db, adminKey: KEY, now: () => START, ...options })
  onTestFinished(() => server.close())
  const read = async (path) => (await fetch(server.url + path, { headers: { authorization: `Bearer ${KEY}` } })).json()
  return { ...server, read }
}

/** The real server dates its answers by the system's clock, and a test's Garner has a made-up one. */
export const isAboutSkew = (warning) => warning.includes("worker's clock")

/** A Garner for the length of a test. `call` needs no vendor, and gives the manifest version that the call ran under. */
export function connect(server, options = {}) {
  const warnings = []
  const logger = { warn: (message) => isAboutSkew(message) || warnings.push(message) }
  const garner = openGarner({ ...(server && { baseUrl: server.url, apiKey: KEY }), maxRetries: 0, logger, ...options })
  onTestFinished(garner.close)
  async function call(count = 1, callOptions = undefined) {
    for (let made = 0; made < count; made++) await garner.g.call(toClaude(), () => ({}), callOptions)
    return garner.events.at(-1)?.manifest_version
  }
  return { ...garner, warnings, call, ids: () => garner.events.map((event) => event.event_id) }
}
