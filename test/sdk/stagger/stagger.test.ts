import { EventEmitter, getEventListeners, once } from 'node:events'
import { Readable } from 'node:stream'
import { setImmediate } from 'node:timers/promises'
import { createAnthropic } from '@ai-sdk/anthropic'
import Anthropic from '@anthropic-ai/sdk'
import { generateText, streamText } from 'ai'
import OpenAI from 'openai'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { MAX_HOLD_MS } from '../../../src/sdk/stagger'
import { claude, text, times, user, words } from '../../tools/simulator/support'
import { setUp } from '../client/support'

const HEAD = words(3000)
const toClaude = (at, fields = {}) =>
  claude({ model: 'claude-sonnet-5-5', system: HEAD, messages: [user(`Question ${at}?`)], ...fields })
const toGpt = (at) => ({ model: 'gpt-6.2-sol', input: [{ role: 'developer', content: HEAD }, user(`Question ${at}?`)] })
const CACHED = { usage: { input_tokens: 1, output_tokens: 1, cache_creation_input_tokens: 3000 } }

/** The vendor's entries become readable 100 ms after their request, and the clock moves only as an answer begins. */
async function setUpBurst(options = {}, vendorOptions = {}) {
  const parts = await setUp({ stagger: true, ...options }, { firstTokenMs: 100, ...vendorOptions })
  const { clock, calls, client } = parts
  async function slowFetch(...args) {
    const sentAt = clock.now
    const response = await fetch(...args)
    if (response.ok && options.stagger !== false) clock.now = Math.max(clock.now, sentAt + 100)
    return response
  }
  return {
    ...parts,
    slowFetch,
    anthropic: parts.anthropic.withOptions({ ...client, fetch: slowFetch }),
    openai: parts.openai.withOptions({ ...client, fetch: slowFetch }),
    countWrites: (tokens = 2000) => calls.filter(({ bill }) => bill?.usage.cache_write_tokens > tokens).length,
    countReads: () => calls.filter(({ bill }) => bill?.usage.cache_read_tokens > 2000).length,
  }
}

/** With timers stopped, only the writer can release a held call. */
function stopTimers() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
  onTestFinished(() => void vi.useRealTimers())
}

/** Starts a call whose answer comes only when the test says so. */
function startWriter(g, params = toClaude(0), options = {}) {
  let finish = () => {}
  const answer = new Promise((resolve) => {
    finish = () => resolve(CACHED)
  })
  onTestFinished(finish)
  return { finish, done: g.call(params, () => answer, options) }
}

async function isHeld(g, params, options = {}) {
  const callback = vi.fn(() => CACHED)
  void g.call(params, callback, options)
  await setImmediate()
  return callback.mock.calls.length === 0
}

describe('a burst on a cold prefix', () => {
  it('reads nothing without stagger', async () => {
    const { g, anthropic, countReads } = await setUpBurst({ stagger: false })
    await Promise.all(times(5, (at) => g.call(toClaude(at), (p) => anthropic.messages.create(p))))
    expect(countReads()).toBe(0)
  })

  it.each([
    ['whole answers', ({ anthropic }, p) => anthropic.messages.create(p)],
    ['Responses', ({ openai }, p) => openai.responses.create(p), toGpt],
    ['raw streams that nobody reads', ({ anthropic }, p) => anthropic.messages.create({ ...p, stream: true })],
    ['unread streams of Responses', ({ openai }, p) => openai.responses.create({ ...p, stream: true }), toGpt],
    ['HTTP responses', ({ anthropic }, p) => anthropic.messages.create({ ...p, stream: true }).asResponse()],
  ])('pays one write, with %s', async (_, send, build = toClaude) => {
    const parts = await setUpBurst()
    stopTimers()
    await Promise.all(times(5, (at) => parts.g.call(build(at), (p) => send(parts, p))))
    expect([parts.countWrites(), parts.countReads()]).toEqual([1, 4])
  })

  it.each([
    ['whole', (params) => generateText(params)],
    ['streamed', (params) => streamText(params).text],
  ])('pays one write under the AI SDK, %s, and records the time that calls were held', async (_, run) => {
    const { g, client, slowFetch, events, countWrites, countReads } = await setUpBurst({ stagger: undefined })
    const fetch = g.with({ stagger: true }).wrapFetch(slowFetch)
    const model = createAnthropic({ apiKey: 'none', baseURL: `${client.baseURL}/v1`, fetch })('claude-sonnet-5-5')
    await Promise.all(times(5, (at) => run({ model, system: HEAD, prompt: `Question ${at}?` })))
    await g.flush()
    expect([countWrites(), countReads()]).toEqual([1, 4])
    expect(events.map((event) => event.held_ms).sort()).toEqual([100, 100, 100, 100, undefined])
  })

  it("pays one write with the helper's streams, through g.fetch", async () => {
    const { g, client, slowFetch, countWrites, countReads } = await setUpBurst()
    const anthropic = new Anthropic({ ...client, fetch: g.wrapFetch(slowFetch) })
    stopTimers()
    await Promise.all(times(5, (at) => anthropic.messages.stream(toClaude(at)).done()))
    expect([countWrites(), countReads()]).toEqual([1, 4])
  })

  it('pays one write for 1,000 calls', async () => {
    const { g, anthropic, clock, countWrites, countReads } = await setUpBurst()
    const sentAt = []
    // Only every fiftieth goes on to the vendor, which keeps the test cheap.
    const send = (at) => (p) => {
      sentAt.push(clock.now)
      return at % 50 === 0 ? anthropic.messages.create(p) : { usage: { cache_read_input_tokens: 3000 } }
    }
    await Promise.all(times(1000, (at) => g.call(toClaude(at), send(at))))
    expect(sentAt.map((at) => at - sentAt[0])).toEqual([0, ...times(999, () => 100)])
    expect([countWrites(), countReads()]).toEqual([1, 19])
  })

  it('writes a document that the calls share behind their head only once', async () => {
    const { g, anthropic, countWrites } = await setUpBurst()
    const ask = (at) => toClaude(at, { messages: [user([text(words(8000, 'b')), text(`Question ${at}?`)])] })
    await Promise.all(times(8, (at) => g.call(ask(at), (p) => anthropic.messages.create(p))))
    expect(countWrites()).toBeLessThanOrEqual(2)
  })
})

describe('held calls go on', () => {
  it('when the writer fails', async () => {
    const reply = (_, { index }) => (index === 0 ? { status: 500 } : undefined)
    const { g, anthropic } = await setUpBurst({}, { reply })
    stopTimers()
    const results = await Promise.allSettled(
      times(3, (at) => g.call(toClaude(at), (p) => anthropic.messages.create(p))),
    )
    expect(results.map(({ status }) => status)).toEqual(['rejected', 'fulfilled', 'fulfilled'])
  })

  it('when the writer hangs, all at once', async () => {
    const { g } = await setUpBurst()
    stopTimers()
    const hang = vi.fn(() => new Promise((resolve) => onTestFinished(() => resolve(CACHED))))
    for (let at = 0; at < 4; at++) void g.call(toClaude(at), hang)
    await vi.advanceTimersByTimeAsync(MAX_HOLD_MS - 1)
    expect(hang).toHaveBeenCalledTimes(1)
    await vi.advanceTimersByTimeAsync(1)
    expect(hang).toHaveBeenCalledTimes(4)
  })

  it('when Garner closes', async () => {
    const { g, warnings } = await setUpBurst()
    const writer = startWriter(g)
    const held = g.call(toClaude(1), () => CACHED)
    stopTimers()
    const closing = g.close()
    expect((await held).response).toBe(CACHED)
    vi.useRealTimers()
    writer.finish()
    await closing
    expect(warnings).toEqual([])
  })

  it.each([
    ['Anthropic', 3500, 150],
    ['Anthropic', 900, 0],
    ['Anthropic', undefined, MAX_HOLD_MS],
    ['OpenAI', 60_000, 3000],
  ])("early enough for the timeout of %s's SDK, at %s ms", async (vendor, timeout, holdMs) => {
    const { g, client } = await setUpBurst()
    stopTimers()
    const inner = vi.fn(async () => Response.json(CACHED))
    const options = { ...client, timeout, fetch: g.wrapFetch(inner) }
    startWriter(g, vendor === 'OpenAI' ? toGpt(0) : toClaude(0))
    const answer = Promise.resolve(
      vendor === 'OpenAI'
        ? new OpenAI(options).responses.create(toGpt(1), { timeout })
        : new Anthropic(options).messages.create(toClaude(1)),
    )
    await setImmediate()
    if (holdMs > 0) {
      await vi.advanceTimersByTimeAsync(holdMs - 1)
      expect(inner).not.toHaveBeenCalled()
      await vi.advanceTimersByTimeAsync(1)
    }
    expect(await answer).toMatchObject(CACHED)
  })

  it('with the params that they were given, whatever the caller has edited since', async () => {
    const { g } = await setUpBurst()
    const writer = startWriter(g)
    const params = toClaude(1)
    const held = g.call(params, (p) => JSON.stringify(p))
    params.messages[0].content = 'Something else.'
    writer.finish()
    expect((await held).response).toContain('Question 1?')
  })
})

it('aborts held calls through g.fetch at once, and goes on holding others for the writer', async () => {
  const { g, client, calls } = await setUpBurst()
  stopTimers()
  startWriter(g)
  const controller = new AbortController()
  const { signal } = controller
  const anthropic = new Anthropic({ ...client, fetch: g.fetch })
  const post = (at) =>
    g.fetch(`${client.baseURL}/v1/messages`, { method: 'POST', body: JSON.stringify(toClaude(at)), signal })
  const held = times(20, (at) => post(at + 1))
  await setImmediate()
  expect(getEventListeners(signal, 'abort')).toHaveLength(1)
  held.push(anthropic.messages.create(toClaude(30), { signal }))
  const results = Promise.allSettled(held)
  await setImmediate()
  controller.abort(new Error('Enough.'))
  const reasons = (await results).map(({ reason }) => reason)
  expect(reasons).toEqual([...times(20, () => signal.reason), expect.any(Anthropic.APIUserAbortError)])
  expect(calls).toEqual([])
  expect(await isHeld(g, toClaude(31))).toBe(true)
})

describe("a callback's stream helper", () => {
  const other = (at) => toClaude(at, { system: words(3000, 'b') })

  it.each([
    ['the writer', [toClaude(0), toClaude(1)]],
    ['a call on another prefix', [other(0), toClaude(1), toClaude(2)]],
  ])('gives every event to a reader that awaits all the calls first, where it is %s', async (_, requests) => {
    const { g, anthropic } = await setUpBurst()
    const results = await Promise.all(requests.map((params) => g.call(params, (p) => anthropic.messages.stream(p))))
    expect(results.map(({ response }) => response.currentMessage ?? response.ended)).toEqual(requests.map(() => false))
    const streams = await Promise.all(results.map(({ response }) => Readable.from(response).toArray()))
    for (const events of streams)
      expect([events[0].type, events.at(-1).type]).toEqual(['message_start', 'message_stop'])
  })

  it('keeps calls from being held only until its first event', async () => {
    const { g, anthropic } = await setUpBurst()
    startWriter(g)
    const gate = new EventEmitter()
    const opened = once(gate, 'open')
    const gated = anthropic.withOptions({ fetch: (...args) => opened.then(() => fetch(...args)) })
    const { response } = await g.call(other(0), (p) => gated.messages.stream(p))
    expect(await isHeld(g, toClaude(1))).toBe(false)
    gate.emit('open')
    await response.done()
    startWriter(g, toGpt(0))
    expect(await isHeld(g, toGpt(1))).toBe(true)
  })
})

describe('a call does not wait', () => {
  const short = (at) => toClaude(at, { system: 'Be brief.' })

  it.each([
    ['for another head', toClaude(0), toClaude(1, { system: words(3000, 'b') })],
    ['for another model', toClaude(0), toClaude(1, { model: 'claude-opus-5-5' })],
    ['for a prefix under the minimum', short(0), short(0)],
    ['for another scope', toClaude(0), toClaude(1), { scope: 'other' }],
    ['with stagger: false', toClaude(0), toClaude(1), { stagger: false }],
  ])('%s', async (_, first, second, options = {}) => {
    const { g } = await setUpBurst()
    startWriter(g, first)
    expect(await isHeld(g, second, options)).toBe(false)
  })

  it("under the timeout of OpenAI's client, which no header states", async () => {
    const { g, client, warnings } = await setUpBurst()
    stopTimers()
    startWriter(g, toGpt(0))
    const inner = vi.fn(async () => Response.json(CACHED))
    await new OpenAI({ ...client, timeout: 3500, fetch: g.wrapFetch(inner) }).responses.create(toGpt(1))
    expect(warnings).toEqual([expect.stringContaining('Give the timeout with the request')])
  })

  it('for a prefix that is cached already', async () => {
    const { g, anthropic } = await setUpBurst()
    await g.call(toClaude(0), (p) => anthropic.messages.create(p))
    startWriter(g, toClaude(1))
    expect(await isHeld(g, toClaude(2))).toBe(false)
  })

  it('for the call whose callback made it', async () => {
    const { g } = await setUpBurst()
    expect((await g.call(toClaude(0), () => isHeld(g, toClaude(1)))).response).toBe(false)
  })
})
