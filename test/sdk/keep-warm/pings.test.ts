import { AsyncLocalStorage } from 'node:async_hooks'
import { createAnthropic } from '@ai-sdk/anthropic'
import { createOpenAI } from '@ai-sdk/openai'
import Anthropic from '@anthropic-ai/sdk'
import { generateText, streamText } from 'ai'
import { describe, expect, it, vi } from 'vitest'
import { addEvent, createCounts, toTotals } from '../../../src/service/totals'
import { assistant, times, user, words } from '../../tools/simulator/support'
import { START } from '../client/support'
import { isPing, setUpPings, toClaude, toGpt, VENDORS } from './support'

const readOf = ({ bill }) => bill.usage.cache_read_tokens
const CLEAN_READ = { status: 200, bill: { usage: { cache_write_tokens: 0, output_tokens: 0 } } }

describe.each([
  { name: 'Claude', build: toClaude, turns: 'messages', ...VENDORS.claude },
  { name: 'Responses', build: toGpt, turns: 'input', ...VENDORS.gpt },
])('$name', ({ build, turns, dueSeconds, ttlSeconds }) => {
  const nextTurn = (params) => ({ ...params, [turns]: [...params[turns], assistant('Yes.'), user('Go on.')] })

  it('keeps a conversation cached beyond its TTL, and records the ping and what it saved', async () => {
    const { g, send, call, pause, pings, calls, events, warnings } = await setUpPings()
    const callback = vi.fn(send)
    await g.call(build(), callback, { keepWarm: send, tags: { team: 'desk' } })
    await pause(dueSeconds - 2)
    expect(pings()).toEqual([])
    await pause(2)
    expect(pings()).toMatchObject([CLEAN_READ])
    expect(callback).toHaveBeenCalledOnce()

    await pause(100)
    await call(nextTurn(build()))
    await g.flush()
    const written = calls[0].bill.usage.cache_write_tokens
    expect(calls.map(readOf)).toEqual([0, written, written])
    expect(events.map(({ ping }) => ping)).toEqual([undefined, true, undefined])
    expect(events[1]).toMatchObject({ tags: { team: 'desk' }, usage: { cache_read_tokens: written } })
    expect(events[2].kept_warm_tokens / written).toBeCloseTo(1, 1)
    expect(warnings).toEqual([])
  })

  it('credits a ping with nothing where the call would have read the entry anyway', async () => {
    const { call, pause, pings, events } = await setUpPings()
    await call(build())
    await pause(dueSeconds)
    await call(nextTurn(build()))
    await pause(0)
    expect(pings()).toHaveLength(1)
    expect(events.map((event) => event.kept_warm_tokens)).toEqual([undefined, undefined, undefined])
  })

  it('pings a streamed call without streaming', async () => {
    const { call, pause, pings } = await setUpPings()
    for await (const _event of (await call(build('a', { stream: true }))).response);
    await pause(dueSeconds)
    expect(pings()).toMatchObject([CLEAN_READ])
    expect(pings()[0].request).not.toHaveProperty('stream')
  })

  it('sends what the call sent, whatever the caller or keepWarm edits afterwards', async () => {
    const { send, call, pause, pings, calls, expectReturns } = await setUpPings()
    await expectReturns(build)
    const params = build()
    const keepWarm = (ping) => send(ping).finally(() => ping[turns].pop())
    await call(params, { keepWarm })
    params[turns][0].content = 'Something else.'
    params[turns].push(assistant('Yes.'))
    await pause(dueSeconds)
    await pause(dueSeconds)
    expect(pings().map(({ request }) => request[turns])).toEqual(times(2, () => calls[1].request[turns]))
  })

  it('ends a series when its conversation goes on', async () => {
    const { call, pause, pings } = await setUpPings()
    await call(build())
    await pause(10)
    await call(nextTurn(build()), { keepWarm: false })
    await pause(dueSeconds)
    expect(pings()).toEqual([])
  })

  it('sends nothing for an entry that expired while the process was frozen', async () => {
    const { call, pause, pings } = await setUpPings()
    await call(build())
    await pause(ttlSeconds + 1)
    await pause(dueSeconds)
    expect(pings()).toEqual([])
  })

  it('gives up in the end on a conversation that never comes back', async () => {
    const { call, pause, pings } = await setUpPings()
    await call(build())
    for (let round = 0; round < 30; round++) await pause(dueSeconds)
    expect(pings().length).toBeGreaterThan(0)
    expect(pings().length).toBeLessThan(20)
  })

  it('goes on for many TTLs where the manifest says that conversations come back', async () => {
    const { call, pause, pings, calls, expectReturns } = await setUpPings()
    await expectReturns(build)
    await call(build())
    for (let round = 0; round < 6; round++) await pause(dueSeconds)
    expect(pings()).toMatchObject(times(6, () => CLEAN_READ))
    await call(nextTurn(build()))
    expect(readOf(calls.at(-1))).toBeGreaterThan(5000)
  })

  it('stops on a 4xx', async () => {
    const reply = (request) => (isPing(request) ? { status: 403 } : undefined)
    const { call, pause, pings, events, warnings } = await setUpPings({}, { reply })
    await call(build())
    for (const seconds of [dueSeconds, 5, dueSeconds - 5]) await pause(seconds)
    expect(pings()).toHaveLength(1)
    expect(events[1]).toMatchObject({ ping: true, failed: true, usage: null })
    expect(warnings).toEqual([expect.stringContaining('status 403')])
  })

  it('stops on a ping that writes, and counts the write', async () => {
    const { call, pause, events, warnings, expectReturns } = await setUpPings()
    await expectReturns(build)
    const otherAccount = await setUpPings()
    await call(build(), { keepWarm: otherAccount.send })
    await pause(dueSeconds)
    await pause(dueSeconds)
    expect(otherAccount.pings()).toHaveLength(1)
    expect(events.at(-1).usage.cache_write_tokens).toBeGreaterThan(4000)
    expect(warnings).toEqual([expect.stringContaining('read too little')])
  })

  it('sends one ping for a head that many conversations share', async () => {
    const { call, pause, pings, calls } = await setUpPings()
    const ask = (question) => call(build('a', { [turns]: [...build()[turns].slice(0, -1), user(question)] }))
    for (let at = 0; at < 8; at++) await ask(`Question ${at}?`)
    await pause(dueSeconds)
    expect(pings()).toMatchObject([CLEAN_READ])
    await pause(100)
    await ask('A late question?')
    expect(readOf(calls.at(-1))).toBeGreaterThan(2500)
  })
})

describe('the budget', () => {
  it('is never overspent by parallel pings, and starts again on the next UTC day', async () => {
    // A ping reads about 5,000 tokens at $0.10 a million, and needs room to write them at $2.50.
    const { call, pause, pings, clock, warnings, expectReturns } = await setUpPings({ pingBudgetUsd: 0.0145 })
    await expectReturns()
    async function countPings(day) {
      const before = pings().length
      for (let at = 0; at < 6; at++) await call(toClaude(`${day} ${at}`))
      await pause()
      return pings().length - before
    }
    const count = await countPings('noon')
    const each = (readOf(pings()[0]) * 0.1) / 1e6
    expect(count).toBe(1 + Math.floor((0.0145 - 25 * each) / each))
    expect(count).toBeGreaterThan(1)
    expect(count).toBeLessThan(6)
    expect(warnings).toEqual([expect.stringContaining('pingBudgetUsd')])
    expect(await countPings('afternoon')).toBe(0)
    clock.now = START + 12 * 3_600_000
    expect(await countPings('midnight')).toBe(count)
  })

  it('allows nothing at 0', async () => {
    const { call, pause, pings } = await setUpPings({ pingBudgetUsd: 0 })
    await call(toClaude())
    await pause()
    expect(pings()).toEqual([])
  })
})

describe("a model's other pings", () => {
  it('stop after a rate limit, and later go on', async () => {
    let status: number | undefined = 429
    const { call, pause, pings, expectReturns } = await setUpPings(
      {},
      { reply: (request) => (isPing(request) ? { status } : {}) },
    )
    await expectReturns()
    for (let at = 0; at < 40; at++) await call(toClaude(`${at}`))
    await pause()
    const refused = pings().length
    expect(refused).toBeLessThanOrEqual(16)
    status = undefined
    await call(toClaude())
    await pause()
    expect(pings().slice(refused)).toMatchObject([CLEAN_READ])
  })

  it('stop once a gateway has turned a ping into a request for an answer', async () => {
    const { send, call, pause, warnings } = await setUpPings()
    const keepWarm = vi.fn((ping) => send({ ...ping, max_tokens: 9 }))
    for (const name of ['a', 'b']) {
      await call(toClaude(name), { keepWarm })
      await pause()
    }
    expect(keepWarm).toHaveBeenCalledOnce()
    expect(warnings).toEqual([expect.stringContaining('was answered')])
  })
})

describe('a keepWarm function', () => {
  const fail = () => {
    throw new Error('Broken.')
  }

  it.each([
    ['throws', () => fail, 'failed'],
    ['rejects with nothing', () => () => Promise.reject(), 'failed'],
    ['returns nothing', () => () => {}, 'must return the response'],
    ['streams through a helper', (anthropic) => (ping) => anthropic.messages.stream(ping), 'status 400'],
  ])('that %s ends its series with a warning', async (_, create, warning) => {
    const { anthropic, call, pause, warnings } = await setUpPings()
    const keepWarm = vi.fn(create(anthropic))
    await call(toClaude(), { keepWarm })
    await pause()
    await pause(5)
    expect(keepWarm).toHaveBeenCalledOnce()
    expect(warnings).toEqual([expect.stringContaining(warning)])
  })

  it.each([
    ['g.call', ({ g, send }, ping) => g.call({ ...ping, metadata: { user_id: 'a' } }, send, { keepWarm: send })],
    ['g.fetch', ({ g, client }, ping) => new Anthropic({ ...client, fetch: g.fetch }).messages.create(ping)],
    ['withResponse', ({ send }, ping) => send(ping).withResponse()],
    ['asResponse', ({ send }, ping) => send(ping).asResponse()],
  ])('may go through %s, and its ping is neither edited nor counted twice', async (_, route) => {
    const parts = await setUpPings()
    const keepWarm = vi.fn((ping) => route(parts, ping))
    await parts.call(toClaude(), { keepWarm })
    await parts.pause()
    expect(parts.pings()).toMatchObject([CLEAN_READ])
    const { metadata: _metadata, ...arrived } = parts.pings()[0].request
    expect(arrived).toEqual(keepWarm.mock.calls[0][0])
    expect(parts.events.slice(1)).toMatchObject([{ ping: true, usage: { cache_read_tokens: readOf(parts.calls[1]) } }])
    expect(parts.warnings).toEqual([])
  })

  it("does not hide the application's own prewarming while a ping is in flight", async () => {
    const { send, call, pause, events } = await setUpPings()
    const keepWarm = (ping) => call(toClaude('b', { max_tokens: 0 })).then(() => send(ping))
    await call(toClaude(), { keepWarm })
    await pause()
    expect(events.map(({ ping }) => ping)).toEqual([undefined, undefined, true])
  })

  it('runs in the async context of its own call', async () => {
    const { send, call, pause } = await setUpPings()
    const tenant = new AsyncLocalStorage()
    const seen = []
    function keepWarm(ping) {
      seen.push([tenant.getStore(), ping.messages[0].content[0].text[0]])
      return send(ping)
    }
    for (const name of ['a', 'b']) await tenant.run(name, () => call(toClaude(name), { keepWarm }))
    await tenant.run('c', pause)
    tenant.disable()
    expect(seen.map((pair) => pair.join('')).sort()).toEqual(['aa', 'bb'])
  })

  it('is needed by g.call, which says so when it gets true', async () => {
    const { call, pause, pings, warnings } = await setUpPings()
    await call(toClaude(), { keepWarm: true })
    await pause()
    expect(pings()).toEqual([])
    expect(warnings).toEqual([expect.stringContaining('Give g.call a function')])
  })
})

describe.each([
  { name: 'Claude', create: createAnthropic, model: 'claude-sonnet-5-5', ...VENDORS.claude },
  { name: 'Responses', create: createOpenAI, model: 'gpt-6.2-sol', ...VENDORS.gpt },
])('g.fetch under the AI SDK, on $name', ({ create, model, dueSeconds }) => {
  it.each([
    ['whole', (params) => generateText(params)],
    ['streamed', (params) => streamText(params).text],
  ])("pings a %s call with the call's headers, though its signal has been aborted since", async (_, run) => {
    const { g, client, pause, pings, events } = await setUpPings()
    const inner = vi.fn(fetch)
    const fetchWarm = g.with({ keepWarm: true }).wrapFetch(inner)
    const provider = create({ apiKey: 'none', baseURL: `${client.baseURL}/v1`, fetch: fetchWarm })
    const controller = new AbortController()
    const headers = { 'x-team': 'desk', 'idempotency-key': 'once' }
    await run({ model: provider(model), prompt: words(5000), headers, abortSignal: controller.signal })
    await pause(0)
    controller.abort()
    await pause(dueSeconds)
    expect(pings()).toMatchObject([CLEAN_READ])
    const [{ 'idempotency-key': _key, ...sent }, pinged] = inner.mock.calls.map(([, init]) =>
      Object.fromEntries(new Headers(init.headers)),
    )
    expect(pinged).toEqual(sent)
    expect(events.map(({ ping }) => ping)).toEqual([undefined, true])
  })
})

it("pings through a Request's own options, with the headers that it had when it was sent", async () => {
  const { g, client, pause, pings } = await setUpPings()
  const seen = []
  const send = g.with({ keepWarm: true }).wrapFetch((...args) => {
    const request = new Request(...args)
    seen.push([request.redirect, request.headers.get('x-api-key')])
    return fetch(request)
  })
  const headers = { 'content-type': 'application/json', 'anthropic-version': '2023-06-01', 'x-api-key': 'mine' }
  const body = JSON.stringify(toClaude())
  const request = new Request(`${client.baseURL}/v1/messages`, { method: 'POST', headers, body, redirect: 'error' })
  const sent = send(request)
  request.headers.set('x-api-key', 'theirs')
  await (await sent).json()
  await pause(0)
  await pause()
  expect(pings()).toMatchObject([CLEAN_READ])
  expect(seen).toEqual(times(2, () => ['error', 'mine']))
})

describe('close()', () => {
  it('ends every series, also that of a call which is still in flight', async () => {
    const { g, call, pause, pings } = await setUpPings()
    await call(toClaude())
    await Promise.all([call(toClaude('b')), g.close()])
    await pause()
    expect(pings()).toEqual([])
  })

  it.each([
    ['cut off', () => new Promise(() => {}), { without_cost: 1, cost_usd: null }],
    ['refused', () => Promise.reject({ status: 403 }), { without_cost: 0, cost_usd: 0 }],
  ])('counts the cost of a ping that was %s', async (_, keepWarm, totals) => {
    const { g, call, clock, events } = await setUpPings()
    await call(toClaude(), { keepWarm })
    clock.now += 256_000
    await g.flush(100)
    await g.close()
    const { pings } = toTotals(events.reduce(addEvent, createCounts()), null, { dropped_from: null, dropped_to: null })
    expect(pings).toMatchObject({ sent: 1, failed: 1, ...totals })
  })

  it('does not wait for pings that hang, and sends none of those in the queue', async () => {
    const { g, call, clock, events, warnings } = await setUpPings()
    const keepWarm = vi.fn(() => new Promise(() => {}))
    await Promise.all(times(20, (at) => call(toClaude(`${at}`), { keepWarm })))
    clock.now += 256_000
    const flushed = g.flush(3_600_000)
    await Promise.all([g.close(), flushed])
    expect(keepWarm).toHaveBeenCalledTimes(16)
    expect(events.filter(({ ping, failed }) => ping && failed)).toHaveLength(16)
    expect(warnings).toEqual([])
  })
})
