import { EventStreamCodec } from '@smithy/eventstream-codec'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { createAwsEventReader } from '../../../src/vendors/streams/aws-events'
import { setUp } from '../formats/support'

// The frames come from AWS's own codec, which its Bedrock clients install.
const codec = new EventStreamCodec(
  (bytes) => Buffer.from(bytes).toString(),
  (text) => Buffer.from(text),
)
const text = (value) => ({ type: 'string', value })
const frame = (headers, body) => codec.encode({ headers, body: Buffer.from(body) })
const OTHER_HEADERS = {
  flag: { type: 'boolean', value: true },
  byte: { type: 'byte', value: 1 },
  short: { type: 'short', value: 1 },
  integer: { type: 'integer', value: 1 },
  binary: { type: 'binary', value: Uint8Array.of(7, 7, 7) },
  time: { type: 'timestamp', value: new Date(0) },
  id: { type: 'uuid', value: '00000000-0000-4000-8000-000000000000' },
}
const event = (name, payload) =>
  frame({ ...OTHER_HEADERS, ':message-type': text('event'), ':event-type': text(name) }, JSON.stringify(payload))

function read(pieces) {
  const events = []
  const feed = createAwsEventReader((seen) => events.push(seen))
  for (const piece of pieces) feed(piece)
  return events
}

test('events are the same wherever the bytes are split', () => {
  const property = fc.property(
    fc.array(fc.string({ unit: 'grapheme' })),
    fc.integer({ min: 1, max: 500 }),
    (texts, size) => {
      const bytes = Buffer.concat(texts.map((said) => event('delta', { said })))
      const pieces = Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
        bytes.subarray(at * size, (at + 1) * size),
      )
      expect(read(pieces)).toEqual(texts.map((said) => ({ delta: { said } })))
    },
  )
  fc.assert(property, { seed: 1 })
})

test('a frame that is not JSON is skipped', () => {
  expect(read([frame({}, 'plain'), event('last', {})])).toEqual([{ last: {} }])
})

test.each([
  ['a length of zero', Buffer.alloc(12)],
  ['an impossible length', Buffer.alloc(12, 255)],
  ['a chunk that is not bytes', 'text'],
])('reading stops at %s', (_, wrong) => {
  expect(read([event('first', {}), wrong, event('last', {})])).toEqual([{ first: {} }])
})

const START = event('messageStart', { role: 'assistant' })
const THROTTLED = frame({ ':message-type': text('exception'), ':exception-type': text('throttlingException') }, '{}')

test.each([
  ['an exception', [START, THROTTLED], { failed: true }],
  ['a stream that stops early', [START, START.subarray(0, 20)], { partial: true, usage: null }],
])('%s shows in the event, and the caller gets every byte', async (_, frames, recorded) => {
  const { g, url, events } = await setUp()
  const bytes = Buffer.concat(frames)
  const headers = { 'content-type': 'application/vnd.amazon.eventstream' }
  const send = g.wrapFetch(async () => new Response(bytes, { headers }))
  const body = JSON.stringify({ messages: [{ role: 'user', content: [{ text: 'Hello' }] }] })
  const response = await send(`${url}/model/global.anthropic.claude-sonnet-5-5/converse-stream`, {
    method: 'POST',
    body,
  })
  expect(Buffer.from(await response.arrayBuffer())).toEqual(bytes)
  await g.flush()
  expect(events).toMatchObject([recorded])
})
