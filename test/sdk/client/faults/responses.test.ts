import { streamText } from 'ai'
import { MockLanguageModelV3 } from 'ai/test'
import { expect, onTestFinished, test, vi } from 'vitest'
import { collect, garner, JSON_TYPE, serve } from '../../../vendors/streams/support'
import { toClaude } from '../support'
import { EVENTS, MESSAGES_URL, post, throws } from './support'

test("a vendor's 400 whose body is large and has no end is handed on, as fetch would", async () => {
  const { url, requests } = await serve((response) => response.writeHead(400, JSON_TYPE).write(' '.repeat(2 ** 21)))
  const { g, warnings } = garner()
  const response = await g.fetch(`${url}/v1/messages`, post(toClaude()))
  expect([response.status, requests.length, warnings]).toEqual([400, 1, []])
  await response.body.cancel()
  await requests[0].closed
})

test("a vendor's 400 whose body stalls is handed on after five seconds, and can still be read", async () => {
  const { g } = garner()
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => void vi.useRealTimers())
  const { readable, writable } = new TextEncoderStream()
  const stalled = new Response(readable, { status: 400 })
  const settled = vi.fn()
  void g
    .wrapFetch(async () => stalled)(MESSAGES_URL, post(toClaude()))
    .then(settled)
  await vi.advanceTimersByTimeAsync(5000)
  expect(settled.mock.calls[0][0]).toBe(stalled)
  await ReadableStream.from(['Late.']).pipeTo(writable)
  expect(await stalled.text()).toBe('Late.')
})

test.each([false, true])('an abort in mid-answer rejects only the reading (memoize: %s)', async (memoize) => {
  const { url } = await serve((response) => response.writeHead(200, JSON_TYPE).write('{"content":'))
  const { g, recorded, warnings } = garner()
  const controller = new AbortController()
  const response = await g
    .with({ memoize })
    .fetch(`${url}/v1/messages`, { ...post(toClaude()), signal: controller.signal })
  const reading = response.json()
  controller.abort()
  await expect(reading).rejects.toMatchObject({ name: 'AbortError' })
  expect([await recorded(), warnings]).toMatchObject([[{ usage: null }], []])
})

test('a stream whose iterator cannot be watched is read all the same', async () => {
  const { g, recorded, warnings } = garner()
  function iterate() {
    const items = EVENTS.values()
    return Object.defineProperty({}, 'next', { value: async () => items.next() })
  }
  const { response } = await g.call(toClaude({ stream: true }), () => ({ [Symbol.asyncIterator]: iterate }))
  expect(await collect(response)).toEqual(EVENTS)
  expect([await recorded(), warnings]).toMatchObject([[{ usage: null }], []])
})

test.each(['claude-sonnet-4-6', 'unknown'])(
  "a framework's lazy result is not asked for promises that nobody would handle (%s)",
  async (model) => {
    const { g } = garner()
    const onError = vi.fn()
    const failing = new MockLanguageModelV3({ doStream: async () => throws() })
    const { response } = await g.call(toClaude({ model }), () =>
      streamText({ model: failing, prompt: 'Hey.', onError }),
    )
    expect(await collect(response.textStream)).toEqual([])
    expect(onError).toHaveBeenCalledTimes(1)
    await g.close()
  },
)
