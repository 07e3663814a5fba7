import { EventEmitter, once } from 'node:events'
import { createServer } from 'node:http'
import Anthropic from '@anthropic-ai/sdk'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { Garner } from '../../../src'
import { isPing, setUpPings, toClaude } from './support'

/** Writing a conversation of about 5,000 tokens costs $0.0125, and reading it $0.0005. */
const ONE_WRITE_USD = 0.0145

async function setUpCrowd(options = {}, vendorOptions = {}) {
  const parts = await setUpPings(options, vendorOptions)
  await parts.expectReturns()
  let started = 0
  async function pingCrowd(size, keepWarm = parts.send) {
    const counted = vi.fn(keepWarm)
    for (let at = 0; at < size; at++) await parts.call(toClaude(`${started++}`), { keepWarm: counted })
    await parts.pause()
    return counted.mock.calls.length
  }
  return { ...parts, pingCrowd }
}

/** A client of a server on loopback that treats each request in this way. Without a way, nothing listens. */
async function connect(onRequest = undefined) {
  const server = createServer(onRequest).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const baseURL = `http://127.0.0.1:${server.address().port}`
  if (onRequest) onTestFinished(() => void server.close().closeAllConnections())
  else await once(server.close(), 'close')
  const client = new Anthropic({ apiKey: 'none', baseURL, maxRetries: 0 })
  return (ping, options) => client.messages.create(ping, options)
}

describe('the budget', () => {
  it('holds where every ping in flight turns out to write', async () => {
    const { pingCrowd } = await setUpCrowd({ pingBudgetUsd: 2 * ONE_WRITE_USD })
    const otherAccount = await setUpPings()
    expect(await pingCrowd(16, otherAccount.send)).toBe(2)
  })

  it.each([
    ['throws', () => () => expect.unreachable()],
    ['rejects', () => () => Promise.reject(new Error('No key.'))],
    ['finds nothing listening', () => connect()],
    ['finds the vendor overloaded', () => connect((_, response) => response.writeHead(529).end())],
  ])('is not used up by a keepWarm that %s', async (_, create) => {
    const { pingCrowd } = await setUpCrowd({ pingBudgetUsd: ONE_WRITE_USD })
    expect(await pingCrowd(7, await create())).toBe(7)
    expect(await pingCrowd(1)).toBe(1)
  })

  it('is charged for pings that were cut off after they had left', async () => {
    const { pingCrowd } = await setUpCrowd({ pingBudgetUsd: ONE_WRITE_USD })
    expect(await pingCrowd(7, await connect((request) => request.socket.destroy()))).toBeLessThan(7)
    expect(await pingCrowd(1)).toBe(0)
  })
})

describe("a model's pings", () => {
  it.each([
    ['fails', () => connect((_, response) => response.writeHead(500).end())],
    ['writes', async () => (await setUpPings()).send],
  ])('pause where every one %s, and then go on after one trial', async (_, create) => {
    const { pingCrowd, pause, warnings } = await setUpCrowd()
    const broken = await create()
    expect(await pingCrowd(40, broken)).toBeLessThan(24)
    expect(warnings).toContainEqual(expect.stringContaining('8 pings in a row'))
    expect(await pingCrowd(2, broken)).toBe(0)
    await pause(900)
    expect(await pingCrowd(5, broken)).toBe(1)
    await pause(900)
    expect(await pingCrowd(5)).toBe(5)
  })

  it('go on where only some fail', async () => {
    let count = 0
    const reply = (request) => (isPing(request) && count++ % 4 === 0 ? { status: 403 } : undefined)
    const { pingCrowd } = await setUpCrowd({}, { reply })
    expect(await pingCrowd(40)).toBe(40)
  })
})

describe("keepWarm's signal", () => {
  it('lets close() hang up on a ping', async () => {
    const { g, call, clock } = await setUpPings()
    const vendor = new EventEmitter()
    const arrived = once(vendor, 'ping')
    await call(toClaude(), { keepWarm: await connect((_, response) => vendor.emit('ping', response)) })
    clock.now += 241_000
    const flushed = g.flush()
    const [response] = await arrived
    await Promise.all([once(response, 'close'), g.close(), flushed])
    expect(response.writableEnded).toBe(false)
  })

  it("aborts at the ping's deadline", async () => {
    const { g, call, clock } = await setUpPings()
    const keepWarm = vi.fn((_ping, _options) => new Promise(() => {}))
    await call(toClaude(), { keepWarm })
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
    onTestFinished(() => void vi.useRealTimers())
    clock.now += 241_000
    void g.flush()
    await vi.advanceTimersByTimeAsync(59_000)
    const [[, { signal }]] = keepWarm.mock.calls
    expect(signal.aborted).toBe(false)
    await vi.advanceTimersByTimeAsync(1000)
    expect(signal.aborted).toBe(true)
  })
})

it('keepWarm in the constructor says where it belongs', () => {
  expect(() => new Garner({ keepWarm: true })).toThrow(/g\.call\(.*keepWarm.*g\.with\(/)
})
