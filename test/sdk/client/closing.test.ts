import { EventEmitter, once } from 'node:events'
import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { createAnthropic } from '@ai-sdk/anthropic'
import Anthropic from '@anthropic-ai/sdk'
import { streamText } from 'ai'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { CLOSE_WAIT_MS } from '../../../src/sdk/client/instance'
import { times, user } from '../../tools/simulator/support'
import { openGarner, setUp, toClaude } from './support'

const ask = (at, fields = {}) => toClaude({ messages: [user(`Question ${at}?`)], ...fields })

/** What a later process finds in the file. */
async function countStoredCalls(bufferPath) {
  const { g, close } = openGarner({ bufferPath })
  onTestFinished(close)
  return (await g.telemetry.getSummary(1)).calls
}

/** A `fetch` whose body stalls after its headers, for longer than an unread stream is waited for. */
async function stallingFetch(url, init) {
  const response = await fetch(url, init)
  return new Response(response.body.pipeThrough(new TransformStream({ start: () => sleep(400) })), response)
}

describe('close() counts', () => {
  it('calls that are held or in flight', async () => {
    const { g, send, bufferPath, warnings } = await setUp({ stagger: true })
    const calls = times(20, (at) => send(ask(at)))
    await g.close()
    expect([await countStoredCalls(bufferPath), warnings]).toEqual([20, []])
    await Promise.all(calls)
  })

  it('a g.fetch that has yet to read its body', async () => {
    const { g, client, bufferPath } = await setUp()
    const sent = g.fetch(new Request(`${client.baseURL}/v1/messages`, { method: 'POST', body: JSON.stringify(ask(0)) }))
    await g.close()
    expect([await countStoredCalls(bufferPath), (await sent).status]).toEqual([1, 200])
  })

  it.each([
    [
      'a raw stream',
      async (g, sdk) => (await g.call(ask(0, { stream: true }), (p) => sdk.messages.create(p))).response,
    ],
    ['a helper', async (g, sdk) => (await g.call(ask(0), (p) => sdk.messages.stream(p))).response],
    [
      'g.fetch',
      (g, sdk) => sdk.withOptions({ fetch: g.wrapFetch(stallingFetch) }).messages.create(ask(0, { stream: true })),
    ],
  ])('the whole usage of a stream that is being read, from %s', async (_, open) => {
    const { g, client, events, warnings } = await setUp()
    const reading = Readable.from(await open(g, new Anthropic({ ...client, fetch: stallingFetch }))).toArray()
    await g.close()
    expect(events.map(({ partial, usage }) => [partial, usage?.output_tokens > 0])).toEqual([[undefined, true]])
    expect(warnings).toEqual([])
    await reading
  })

  it('the usage of a request that a framework sent after its callback had returned', async () => {
    const { g, client, events } = await setUp()
    const wire = new EventEmitter()
    const slowFetch = (url, init) => {
      wire.emit('request')
      return sleep(400).then(() => fetch(url, init))
    }
    const provider = createAnthropic({ apiKey: 'none', baseURL: `${client.baseURL}/v1`, fetch: g.wrapFetch(slowFetch) })
    const sent = once(wire, 'request')
    const { response } = await g.call(ask(0), (p) => streamText({ model: provider(p.model), prompt: 'Hello' }))
    const text = response.text
    await sent
    await g.close()
    expect(events.map(({ usage }) => usage?.output_tokens > 0)).toEqual([true])
    await text
  })

  it.each([
    ['first', false],
    ['after another caller', true],
  ])('the call whose callback awaits it %s, and the call around that', async (_, isSecond) => {
    const { g, vendor, events, warnings } = await setUp()
    const inner = async (p) => {
      if (isSecond) await sleep(1)
      await g.close()
      return vendor(p)
    }
    const outer = g.call(ask(0), (p) => g.call(ask(1), inner).then(() => vendor(p)))
    await Promise.all([outer, g.close()])
    expect([events.length, warnings]).toEqual([2, []])
  })
})

it('close() gives up on calls that hang, says how many, and leaves them their answers', async () => {
  const { g, warnings } = await setUp()
  const gate = new EventEmitter()
  const calls = times(3, (at) => g.call(ask(at), () => once(gate, 'open').then(() => 'late')))
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true })
  onTestFinished(() => void vi.useRealTimers())
  const closing = g.close()
  await vi.advanceTimersByTimeAsync(CLOSE_WAIT_MS)
  await closing
  expect(warnings).toEqual([expect.stringContaining('3 calls were still running')])
  gate.emit('open')
  expect((await Promise.all(calls)).map(({ response }) => response)).toEqual(['late', 'late', 'late'])
})
