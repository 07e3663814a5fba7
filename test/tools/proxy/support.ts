import { once } from 'node:events'
import { createServer, request } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { Garner } from 'garner-llm'
import { onTestFinished } from 'vitest'
import { listen } from '../../../src/server/listen'
import { startProxy } from '../../../src/tools/proxy'

export const TOKEN = 'a token that is long enough to be accepted'
export const MESSAGES = '/anthropic/v1/messages'
export const USAGE = { input_tokens: 3000, output_tokens: 7 }
export const ANSWER = {
  type: 'message',
  content: [{ type: 'text', text: 'Hi' }],
  stop_reason: 'end_turn',
  usage: USAGE,
}
export const STREAM_START = `data: ${JSON.stringify({ type: 'message_start', message: { usage: USAGE } })}\n\n`
export const STREAM_END = 'data: {"type":"message_stop"}\n\n'

export const call = (fields = {}) =>
  JSON.stringify({ model: 'claude-sonnet-4-6', max_tokens: 9, messages: [{ role: 'user', content: 'Hi' }], ...fields })

const answerWhole = (response) => response.setHeader('content-type', 'application/json').end(JSON.stringify(ANSWER))

export const beginStream = (response) => response.setHeader('content-type', 'text/event-stream').write(STREAM_START)

/** An upstream that keeps each request as it arrived. */
export async function startUpstream(answer = answerWhole) {
  const received = []
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request
    received.push({ method, url, headers, body: await buffer(request), response })
    answer(response, received.at(-1))
  })
  onTestFinished(() => server.close().closeAllConnections())
  return { url: await listen(server, 0, '127.0.0.1'), received, server }
}

/** Sends exactly these headers and this path, which `fetch` would not. Resolves once the answer begins. */
export async function open(origin, path, { body = undefined, headers = {}, method = body ? 'POST' : 'GET' } = {}) {
  const [response] = await once(request(origin, { path, method, headers, agent: false }).end(body), 'response')
  return response
}

/** A proxy whose built-in upstreams all lead to one local server, or to `url`. */
export async function setUp({ answer = undefined, url = undefined, options = {}, ...proxyOptions } = {}) {
  const upstream = await startUpstream(answer)
  const [events, warnings] = [[], []]
  const logger = { warn: (message) => warnings.push(message) }
  const garner = new Garner({ bufferPath: ':memory:', onEvent: (event) => events.push(event), logger, ...options })
  const names = ['anthropic', 'openai', 'google', 'openrouter']
  const upstreams = Object.fromEntries(names.map((name) => [name, url ?? `${upstream.url}/base`]))
  const proxy = await startProxy({ garner, upstreams, logger, ...proxyOptions })
  onTestFinished(() => proxy.close(0).then(() => garner.close()))
  async function send(path, sent = undefined) {
    const response = await open(proxy.url, path, sent)
    const body = await buffer(response)
    return { status: response.statusCode, headers: response.headers, body, text: body.toString() }
  }
  return { ...upstream, proxy, garner, warnings, send, readEvents: () => garner.flush().then(() => events) }
}
