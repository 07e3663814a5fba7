// Stands in for Anthropic, as cheaply as it can. It does not parse requests, so the path chooses the kind of answer.

import { createServer } from 'node:http'

const usage = { input_tokens: 10, output_tokens: 5, cache_read_input_tokens: 3500, cache_creation_input_tokens: 10 }
const message = { id: 'msg_1', type: 'message', role: 'assistant', model: 'claude-sonnet-4-6', usage }
const toEvent = (event) => `event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`
const toDelta = (text) => toEvent({ type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text } })
const FLOOD = Buffer.from(toDelta('word '.repeat(2000)))

let answers = 0
const streams = new Set()

function answer(request, response) {
  if (!request.url.includes('?stream')) {
    const content = [{ type: 'text', text: `Answer ${answers++}` }]
    response.setHeader('content-type', 'application/json')
    return response.end(JSON.stringify({ ...message, content, stop_reason: 'end_turn' }))
  }
  response.setHeader('content-type', 'text/event-stream')
  response.write(toEvent({ type: 'message_start', message: { ...message, content: [] } }))
  if (request.url.endsWith('=flood')) return flood(response)
  streams.add(response.on('close', () => streams.delete(response)))
}

/** Writes for as long as anything takes the bytes. */
function flood(response) {
  while (response.write(FLOOD));
  response.once('drain', () => flood(response))
}

setInterval(() => {
  for (const stream of streams) stream.write(toDelta('word '))
}, 500)

createServer((request, response) => {
  request.on('end', () => answer(request, response)).resume()
}).listen(0, '127.0.0.1')
