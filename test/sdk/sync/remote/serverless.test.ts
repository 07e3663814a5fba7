import { generateKeyPairSync } from 'node:crypto'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { DAY_MS } from '../../../../src/core/util/time'
import { hedge } from '../../../../src/sdk/sync/remote/hedge'
import { toClaude } from '../../client/support'
import { useSandbox } from '../sandbox'
import { connect, MODEL, refuse, reply, serve, startProxy } from './support'

const box = useSandbox()
const INGEST = '/v1/ingest'
const setRealTimeout = setTimeout
const sleep = (ms) => new Promise((resolve) => setRealTimeout(resolve, ms))
afterEach(() => void vi.useRealTimers())

/** A real server that has learned a manifest from five calls, behind a proxy. */
async function startFleet() {
  const server = await serve(box.path)
  const admin = connect(server)
  await admin.call(5)
  await admin.g.optimization.trigger(...MODEL)
  const { key } = await admin.g.account.createApiKey('worker', ['ingest', 'manifest:read'])
  const version = (await admin.g.manifest.get(...MODEL)).data.manifest_version
  await admin.g.close()
  const proxy = await startProxy(server)
  return {
    server,
    proxy,
    version,
    startWorker: (options = {}) => connect(proxy, { apiKey: key, bufferPath: ':memory:', ...options }),
    countCalls: async () => (await server.read('/v1/telemetry/summary')).calls - 5,
    countAcks: async () =>
      (await server.read('/v1/manifest/acks')).acks.filter((ack) => ack.manifest_version === version).length,
  }
}

/** Runs `work` while the SDK's timers go fifty times as fast, and gives the time that passed on them. */
async function hurry(work) {
  let isDone = false
  let passedMs = 0
  const done = work.finally(() => (isDone = true))
  for (await sleep(1); !isDone; await sleep(5)) {
    await vi.advanceTimersByTimeAsync(250)
    passedMs += 250
  }
  await done
  return passedMs
}
const fakeTimers = () => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true })

describe('a cold instance', () => {
  test("uses the server's signed manifest on its first call after ready(), at the cost of one request", async () => {
    const { server, proxy, version, startWorker, countAcks } = await startFleet()
    const { public_key } = await server.read('/v1/manifest/public-key')
    for (let instance = 0; instance < 5; instance++) {
      const { g, call, warnings } = startWorker({ manifestPublicKey: public_key })
      await Promise.all([g.ready(), g.ready()])
      expect(await call()).toBe(version)
      await g.flush()
      await g.ready()
      expect(warnings).toEqual([])
    }
    expect([proxy.to('/v1/manifests').length, proxy.to('/v1/manifest').length, await countAcks()]).toEqual([5, 0, 5])
  })

  test('refuses a listed manifest that another key signed', async () => {
    const manifestPublicKey = generateKeyPairSync('ed25519').publicKey.export({ type: 'spki', format: 'pem' })
    const { g, call, warnings } = (await startFleet()).startWorker({ manifestPublicKey })
    await g.ready()
    expect([await call(), warnings]).toEqual([null, [expect.stringContaining('not signed')]])
  })

  test('fetches without ready(), holds no call for it, and acknowledges only what a call used', async () => {
    const { proxy, version, startWorker, countAcks } = await startFleet()
    const held = []
    proxy.answer = (_request, _response, forward) => held.push(forward)
    const { g, call } = startWorker()
    await vi.waitFor(() => expect(proxy.to('/v1/manifests')).toHaveLength(1), 20_000)
    expect(await call()).toBeNull()
    proxy.answer = undefined
    for (const forward of held) forward()
    await g.flush()
    expect(g.explain(toClaude()).manifestVersion).toBe(version)
    await g.flush()
    expect(await countAcks()).toBe(0)
    await call()
    await g.flush()
    expect(await countAcks()).toBe(1)
  })

  test('keeps a listed manifest on disk once a call has used it', async () => {
    const { proxy, version, startWorker } = await startFleet()
    const bufferPath = `${box.path}.worker`
    for (const answer of [undefined, (_, response) => refuse(response, 503)]) {
      proxy.answer = answer
      const { g, call } = startWorker({ bufferPath })
      await g.ready()
      expect(await call()).toBe(version)
      await g.close()
    }
  })
})

describe('an outage', () => {
  test('that hangs holds up few of 20 handler runs, and ends though its connections stay silent', async () => {
    const { proxy, startWorker, countCalls } = await startFleet()
    proxy.answer = () => {}
    fakeTimers()
    const { g, call, clock } = startWorker()
    const waits = []
    for (let run = 0; run < 20; run++, clock.now += 500) {
      waits.push(await hurry(g.ready()))
      await call()
      waits.push(await hurry(g.flush(2000)))
    }
    proxy.answer = undefined
    for (let passedMs = 0; passedMs < 10_000 && !(await countCalls()); passedMs += 5000) {
      await vi.advanceTimersByTimeAsync(5000)
      for (let polls = 0; polls < 100 && !(await countCalls()); polls++) await sleep(20)
    }
    expect(await countCalls()).toBeGreaterThan(0)
    expect(waits[0]).toBeLessThanOrEqual(2500)
    expect(waits.filter((ms) => ms >= 1500).length).toBeLessThanOrEqual(4)
    await vi.advanceTimersByTimeAsync(5000)
    await g.close()
    expect(await countCalls()).toBe(20)
  })

  /** Each failure takes a second on Garner's clock. Its `Retry-After` keeps background work away, as a freeze would. */
  const failSlowly = (clock) => (request, response) => {
    if (request.path === INGEST) clock.now += 1000
    refuse(response, 429, { 'retry-after': '3600' })
  }

  test('that fails slowly makes flush stay away for a growing while, of ten seconds at most', async () => {
    const { proxy, startWorker, countCalls } = await startFleet()
    const { g, call, clock } = startWorker()
    proxy.answer = failSlowly(clock)
    const triedAt = []
    await call()
    for (let second = 0; second <= 38; second++, clock.now += 1000) {
      const before = proxy.to(INGEST).length
      expect(await g.flush(9000)).toBe(1)
      if (proxy.to(INGEST).length > before) triedAt.push(second)
    }
    expect(triedAt).toEqual([0, 3, 8, 18, 28, 38])
    proxy.answer = undefined
    clock.now += 9000
    expect([await g.flush(9000), await countCalls()]).toEqual([0, 1])
  })

  test('that fails slowly is still tried by a flush that was given a long timeout', async () => {
    const { proxy, startWorker, countCalls } = await startFleet()
    const { g, call, clock } = startWorker()
    proxy.answer = failSlowly(clock)
    await call(25)
    await g.flush()
    proxy.answer = undefined
    expect(await g.flush()).toBe(25)
    expect([await g.flush(10_000), await countCalls()]).toEqual([0, 25])
  })

  test.for([
    ['drops connections', (_, response) => response.destroy()],
    ['answers 503', (_, response) => refuse(response, 503)],
  ])('that %s at once is tried by the very next flush', async ([, answer]) => {
    const { proxy, startWorker, countCalls } = await startFleet()
    proxy.answer = answer
    const { g, call } = startWorker()
    await call(25)
    expect(await g.flush()).toBe(25)
    proxy.answer = undefined
    expect([await g.flush(), await countCalls()]).toEqual([0, 25])
  })

  test('however long, leaves the next try in the background under 15 seconds away', async () => {
    const { proxy, startWorker, countCalls } = await startFleet()
    proxy.answer = (_, response) => refuse(response, 503, { 'retry-after': '3600' })
    fakeTimers()
    const { g, call, clock } = startWorker()
    await call()
    for (let failures = 0; failures < 12; failures++, clock.now += 10_000) await g.flush()
    proxy.answer = undefined
    await vi.advanceTimersByTimeAsync(12_000)
    for (let polls = 0; polls < 100 && !(await countCalls()); polls++) await sleep(20)
    expect(await countCalls()).toBe(1)
    // Its work waits on fake timers, so it must end before they do.
    await g.close()
  })

  test('does not stop close() from trying', async () => {
    const { proxy, startWorker, countCalls } = await startFleet()
    proxy.answer = (_, response) => refuse(response, 503)
    const { g, call } = startWorker()
    await call()
    await g.flush()
    proxy.answer = undefined
    await g.close()
    expect(await countCalls()).toBe(1)
  })

  test('is not assumed of a request that is only slow', async () => {
    fakeTimers()
    const signals = []
    const attempt = (signal) => new Promise((resolve) => signals.push(signal) && setTimeout(resolve, 3500, signal))
    const outcome = hedge(1000, attempt, (signal: AbortSignal) => !signal.aborted)
    await vi.advanceTimersByTimeAsync(3500)
    expect(await outcome).toBe(signals[0])
    expect(signals.map(({ aborted }) => aborted)).toEqual([false, true, true, true])
  })
})

describe('a proxy', () => {
  test.for([
    [413, '<html>Too large</html>'],
    [413, { error: { code: 'PAYLOAD_TOO_LARGE', message: 'Request Entity Too Large' } }],
    [400, { error: { message: 'Blocked by a rule' } }],
    [400, { error: { code: 'BAD_REQUEST', message: 'Blocked by a rule' } }],
    [422, { error: { code: 422, message: 'No' } }],
    [401, '<html>Sign in</html>'],
    [403, '<html>Forbidden</html>'],
    [403, { error: { code: 'FORBIDDEN', message: 'Not from this address' } }],
  ])('that answers %i %j costs no event, and the key is not blamed', async ([status, body]) => {
    const server = await serve(box.path)
    const proxy = await startProxy(server)
    proxy.answer = (_, response) => reply(response, status, body)
    const { g, call, warnings } = connect(proxy, { bufferPath: ':memory:' })
    await call(40)
    expect(await g.flush()).toBe(40)
    expect(proxy.to(INGEST).length).toBeLessThan(30)
    expect(warnings.join()).toContain('proxy')
    expect(warnings.join()).not.toMatch(/scope|revoked|dropped/)
    proxy.answer = undefined
    expect((await g.telemetry.getSummary()).calls).toBe(40)
  })

  test('with a limit gets smaller batches, and an event above it is kept without blocking the rest', async () => {
    const { proxy, startWorker, countCalls } = await startFleet()
    proxy.answer = ({ raw }, response, forward) => (raw.length > 8000 ? reply(response, 413, '<html>') : forward())
    const { g, call } = startWorker()
    await call(1, { tags: Object.fromEntries(Array.from({ length: 10 }, (_, index) => [index, 'x'.repeat(1000)])) })
    await call(60)
    expect([await g.flush(), await countCalls()]).toEqual([1, 60])
    proxy.answer = undefined
    expect([await g.flush(), await countCalls()]).toEqual([0, 61])
  })

  test('that damages the body costs no event, though the refusal is then from the real server', async () => {
    const { server, proxy, startWorker } = await startFleet()
    proxy.answer = async ({ path, headers: { authorization }, raw }, response, forward) => {
      if (path !== INGEST) return forward()
      const answer = await fetch(server.url + path, { method: 'POST', headers: { authorization }, body: raw.slice(1) })
      reply(response, answer.status, await answer.text())
    }
    const { g, call } = startWorker()
    await call(5)
    expect(await g.flush()).toBe(5)
  })
})

test.for([
  [DAY_MS, [expect.stringContaining("clock is 1440 minutes ahead of the server's")]],
  [-DAY_MS, [expect.stringContaining("clock is 1440 minutes behind the server's")]],
  [60_000, []],
])('a clock that is off by %i ms warns once, if that matters', async ([skewMs, expected]) => {
  const warnings = []
  const logger = { warn: (message) => warnings.push(message) }
  const server = await serve(box.path, { now: Date.now })
  const { g, call } = connect(server, { now: () => Date.now() + Number(skewMs), logger })
  await call()
  await g.flush()
  expect(warnings).toEqual(expected)
})
