import { describe, expect, test } from 'vitest'
import { MINUTE_MS } from '../../src/core/util/time'
import { optimize } from '../../src/learning'
import { areServedWell, hasStoppedGaining, mayPutOff } from '../../src/learning/optimizer/schedule'
import { createPartSharer } from '../../src/service/shared-parts'
import { NO_TOKENS } from '../../src/vendors/models/cost'
import { event, MODEL, open, times, trace } from './fixtures'

const READ = { ...NO_TOKENS, input_tokens: 10, cache_read_tokens: 3990 }
const UNREAD = { ...NO_TOKENS, input_tokens: 4000 }

/** A service with the real optimizer, under one call a second. */
async function openBusy(defersWork = true) {
  const { service, state } = await open({ optimize, defersWork })
  let calls = 0
  async function send(count, usage = READ) {
    const events = times(count, (at) => event({ timestamp: state.now + at * 1000, usage, trace: trace(calls++) }))
    state.now += count * 1000
    await service.ingest(events)
    await service.runDueWork()
    expect(state.errors).toEqual([])
    return (await service.optimization.getStatus(...MODEL)).pending_events
  }
  for (const count of [100, 100, 200]) await send(count)
  return { service, state, send }
}

describe('steady, heavy traffic', () => {
  test('is learned again only once the window has doubled, and every call is counted meanwhile', async () => {
    const { service, send } = await openBusy()
    expect([await send(100), await send(100), await send(100)]).toEqual([100, 200, 300])
    expect((await service.telemetry.getSummary()).calls).toBe(700)
    expect(await send(100)).toBe(0)
  })

  test('is learned at the usual time when calls stop reading from the cache', async () => {
    const { send } = await openBusy()
    expect(await send(100)).toBe(100)
    expect(await send(40, UNREAD)).toBe(0)
  })

  test('has the findings that a service which puts nothing off has', async () => {
    const read = async (defersWork) => {
      const { service, send } = await openBusy(defersWork)
      const pending = await send(100)
      const { telemetry } = service
      return { pending, ...(await telemetry.getCallSites()), ...(await telemetry.getFindings()) }
    }
    const [eager, lazy] = [await read(false), await read(true)]
    expect(eager).toMatchObject({ pending: 0, sites: [{ calls: 500 }] })
    expect(lazy).toEqual({ ...eager, pending: 100 })
  })
})

test.each([
  [{}, true],
  [{ newEvents: 40 }, false],
  [{ newEvents: 40, sampleRate: 0.5 }, true],
  [{ windowEvents: 199, newEvents: 100 }, false],
  [{ newEvents: 2000 }, false],
  [{ elapsedMs: 30 * MINUTE_MS }, false],
  [{ nominable: 1 }, false],
])('a run may be put off with %o: %s', (change, may) => {
  expect(mayPutOff({ newEvents: 400, windowEvents: 4000, elapsedMs: 5 * MINUTE_MS, ...change })).toBe(may)
})

test('learning has stopped gaining only after two ties in a row', () => {
  const run = (candidate) => ({ simulated: { usual: 1, current: 0.5, candidate } })
  expect(hasStoppedGaining([run(0.5), run(0.4995)])).toBe(true)
  expect(hasStoppedGaining([run(0.5)])).toBe(false)
  expect(hasStoppedGaining([run(0.5), run(0.49)])).toBe(false)
})

test.each([
  ['a read', { usage: READ }, true],
  ['a read with a sizeable write', { usage: { ...READ, cache_write_tokens: 200 } }, false],
  ['no usage', { usage: null }, false],
  ['a read with keepWarm', { usage: READ, trace: { ...trace(1), pings: 'on' } }, false],
])('a call with %s is served well', (_, fields, isWell) => {
  expect(areServedWell([event(fields)])).toBe(isWell)
})

test('events that share their parts still say what they said', () => {
  const { rules } = trace(1)
  const block = { hash: 'head', tokens: 4000, position: 0, cached: true }
  const given = [
    ...[{}, {}, { tokens: 1 }, { position: 1 }, { cached: false }].map((own) => ({ blocks: [{ ...block, ...own }] })),
    ...[{}, {}, { minTokens: 1 }, {}, { long: undefined }, {}, { short: { seconds: 1, price: 1.25 } }].map((own) => ({
      trace: { ...trace(1), rules: { ...rules, ...own } },
    })),
  ].map((fields) => event(fields))
  const shared = structuredClone(given)
  shared.forEach(createPartSharer())
  expect(shared).toEqual(given)
  expect(shared[1].blocks[0]).toBe(shared[0].blocks[0])
  expect(shared[6].trace.rules).toBe(shared[5].trace.rules)
})
