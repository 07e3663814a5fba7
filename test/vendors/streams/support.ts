import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { buffer } from 'node:stream/consumers'
import Anthropic from '@anthropic-ai/sdk'
import OpenAI from 'openai'
import { onTestFinished } from 'vitest'
import { openGarner, toClaude, toGpt } from '../../sdk/client/support'
import { startVendorSimulator } from '../../support/vendor'

export const ANSWER = 'An answer that is long enough to come in several pieces: Grüße 🌍.'

export function clientsOf(baseURL, options = {}) {
  const settings = { apiKey: 'none', maxRetries: 0, baseURL, ...options }
  return { anthropic: new Anthropic(settings), openai: new OpenAI(settings) }
}

/** Each SDK's resource for generating, and a request for it. */
export const VENDORS = [
  {
    name: 'Anthropic',
    api: ({ anthropic }) => anthropic.messages,
    plain: toClaude(),
    streamed: toClaude({ stream: true }),
  },
  {
    name: 'OpenAI',
    api: ({ openai }) => openai.chat.completions,
    plain: toGpt(),
    streamed: toGpt({ stream: true, stream_options: { include_usage: true } }),
  },
]

/** A Garner for the length of a test. `recorded` gives its events so far. */
export function garner(options = {}) {
  const opened = openGarner(options)
  onTestFinished(opened.close)
  async function recorded() {
    await opened.g.flush()
    return opened.events
  }
  return { ...opened, recorded }
}

export async function withSimulator(vendorOptions = {}) {
  const opened = garner()
  const server = await startVendorSimulator({
    now: () => opened.clock.now,
    reply: () => ({ text: ANSWER, id: 'same' }),
    ...vendorOptions,
  })
  onTestFinished(server.close)
  return { ...opened, url: server.url, calls: server.calls, clients: clientsOf(server.url) }
}

/** A loopback server that answers as the test says, and keeps what it was sent. */
export async function serve(answer) {
  const requests = []
  const server = createServer(async (request, response) => {
    const { url, method, headers } = request
    const closed = once(response, 'close')
    const received = { url, method, headers, body: String(await buffer(request)), response, closed }
    requests.push(received)
    answer(response, received)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    server.closeAllConnections()
  })
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  return { url, requests, clients: clientsOf(url) }
}

export const EVENT_STREAM = { 'content-type': 'text/event-stream' }
export const JSON_TYPE = { 'content-type': 'application/json' }
export const sse = (...events) =>
  events.map((event) => `${event.type ? `event: ${event.type}\n` : ''}data: ${JSON.stringify(event)}\n\n`).join('')

export const messageStart = (usage = {}) => ({
  type: 'message_start',
  message: { id: 'msg_1', type: 'message', role: 'assistant', content: [], usage: { input_tokens: 20, ...usage } },
})
export const messageEnd = (usage = {}) => [
  { type: 'message_delta', delta: { stop_reason: 'end_turn' }, usage: { output_tokens: 7, ...usage } },
  { type: 'message_stop' },
]
export const READ_500 = { cache_read_input_tokens: 500 }

/** Sends the opening of an answer in the vendor's format, and then nothing until the test does. */
export const opensAndWaits = (response, { url }) =>
  response
    .writeHead(200, EVENT_STREAM)
    .write(
      url.endsWith('/messages')
        ? sse(messageStart(READ_500))
        : sse({ id: 'c', choices: [{ index: 0, delta: { role: 'assistant', content: 'Hi' } }] }),
    )

export async function collect(stream) {
  const chunks = []
  for await (const chunk of stream) chunks.push(chunk)
  return chunks
}
