import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { toClaude } from '../../sdk/client/support'
import { MINUTE } from '../../tools/simulator/support'
import { clientsOf, collect, EVENT_STREAM, garner, messageEnd, opensAndWaits, serve, sse, VENDORS } from './support'

const outcomeOf = (promise) =>
  promise.then(
    (value) => ({ value }),
    (error) => ({ thrown: error.constructor, message: error.message }),
  )

/** Ways in which a stream ends early. Each gets the stream and the server's side of it. */
const ENDINGS = {
  async 'leaving the loop'(stream) {
    for await (const chunk of stream) return chunk
  },
  async 'an abort'(stream) {
    for await (const _ of stream) stream.controller.abort()
  },
  async 'a dropped connection'(stream, server) {
    for await (const _ of stream) server().destroy()
  },
  async 'an error event'(stream, server) {
    for await (const _ of stream) server().end(sse({ type: 'error', error: { message: 'Overloaded' } }))
  },
}

describe.each(VENDORS)('$name', ({ name, api, streamed }) => {
  const cases = Object.keys(ENDINGS).flatMap((ending) => [
    [ending, 'create', 'call'],
    [ending, 'stream', 'call'],
    [ending, 'create', 'fetch'],
  ])

  test.each(cases)('%s ends %s() through g.%s as it does without Garner', async (ending, method, way) => {
    const { g, recorded, warnings } = garner()
    const { url, clients, requests } = await serve(opensAndWaits)
    const open = (params, through = clients) => api(through)[method](params)
    const end = (stream) => outcomeOf(ENDINGS[ending](stream, () => requests.at(-1).response))

    const expected = await end(await open(streamed))
    const stream =
      way === 'call'
        ? (await g.call(streamed, open)).response
        : await open(streamed, clientsOf(url, { fetch: g.fetch }))
    expect(await end(stream)).toEqual(expected)
    await requests[1].closed

    // OpenAI reports usage only at the end.
    const once = [{ usage: name === 'OpenAI' ? null : { cache_read_tokens: 500 } }]
    await vi.waitFor(async () => expect(await recorded()).toMatchObject(once), { timeout: 5000 })
    await g.close()
    const [event, ...more] = await recorded()
    expect(more).toEqual([])
    expect(event.failed).toBe(['a dropped connection', 'an error event'].includes(ending) || undefined)
    if (ending !== 'an error event') expect(event.partial).toBe(true)
    expect(requests).toHaveLength(2)
    expect(warnings).toEqual([])
  })

  test.each(['call', 'fetch'])('through g.%s, nothing is read before the caller asks for it', async (way) => {
    const { g } = garner()
    const chunk = new TextEncoder().encode(sse({ type: 'content_block_stop', index: 0 }))
    async function pullsUnder(start) {
      let pulls = 0
      const pull = (controller) => controller.enqueue(++pulls && chunk.slice())
      const fetch = async () =>
        new Response(new ReadableStream({ pull }, { highWaterMark: 0 }), { headers: EVENT_STREAM })
      const iterator = (await start(fetch))[Symbol.asyncIterator]()
      const counts = []
      for (let taken = 0; taken < 4; taken++) {
        await new Promise(setImmediate)
        counts.push(pulls)
        await iterator.next()
      }
      await iterator.return()
      return counts
    }
    const create = (fetch, params = streamed) => api(clientsOf('http://127.0.0.1', { fetch })).create(params)
    const wrapped = async (fetch) =>
      way === 'call' ? (await g.call(streamed, (sent) => create(fetch, sent))).response : create(g.wrapFetch(fetch))
    expect(await pullsUnder(wrapped)).toEqual(await pullsUnder(create))
  })
})

async function openStream() {
  const opened = garner()
  const { clients, requests } = await serve(opensAndWaits)
  const { response } = await opened.g.call(toClaude({ stream: true }), (sent) =>
    clients.anthropic.messages.create(sent),
  )
  return { ...opened, stream: response, finish: () => requests[0].response.end(sse(...messageEnd())) }
}

test('a flush leaves a stream that is about to be read its usage', async () => {
  const { stream, finish, recorded } = await openStream()
  expect(await recorded()).toEqual([])
  finish()
  expect(await collect(stream)).toHaveLength(3)
  const events = await recorded()
  expect(events).toMatchObject([{ usage: { cache_read_tokens: 500, output_tokens: 7 } }])
  expect([events[0].partial, events[0].failed]).toEqual([undefined, undefined])
})

test('a flush leaves a stream that is being read to finish', async () => {
  const { stream, finish, recorded } = await openStream()
  const reading = collect(stream)
  expect(await recorded()).toEqual([])
  finish()
  await reading
  expect(await recorded()).toMatchObject([{ usage: { cache_read_tokens: 500, output_tokens: 7 } }])
})

test('close() records an open stream with what it has seen, and the stream goes on', async () => {
  const { g, stream, finish, events } = await openStream()
  const iterator = stream[Symbol.asyncIterator]()
  await iterator.next()
  await g.close()
  expect(events).toMatchObject([{ usage: { cache_read_tokens: 500 }, partial: true }])
  finish()
  expect(await collect(iterator)).toHaveLength(2)
  expect(events).toHaveLength(1)
})

test('a stream is given up after ten idle minutes, counted from its last chunk', async () => {
  const { g, events } = garner()
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => void vi.useRealTimers())
  const { response } = await g.call(toClaude({ stream: true }), async function* () {
    while (true) yield messageEnd()[0]
  })
  for (let chunk = 0; chunk < 3; chunk++) {
    await response.next()
    await vi.advanceTimersByTimeAsync(8 * MINUTE)
  }
  expect(events).toEqual([])
  await vi.advanceTimersByTimeAsync(4 * MINUTE)
  vi.useRealTimers()
  await g.flush()
  expect(events).toHaveLength(1)
})
