import { runInNewContext } from 'node:vm'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { HOUR, MINUTE } from '../../../tools/simulator/support'
import { garner } from '../../../vendors/streams/support'
import { connect, manifestOf, startMock } from '../../sync/remote/support'
import { query } from '../../sync/sandbox'
import { START, toClaude } from '../support'
import { ANSWER } from './answer'
import { counted, revoked, succeeds, throws } from './support'

const THROWN = [
  ['an error', () => new Error('broken')],
  ['null', () => null],
  ['a revoked proxy', revoked],
  ['an error whose message throws', () => Object.defineProperty(new Error(), 'message', { get: throws })],
  ['an error whose message is no text', () => Object.assign(new Error(), { message: Object.create(null) })],
]

const FAILURES = THROWN.flatMap(([what, make]) => [
  [`throws ${what}`, () => throws(make())],
  [`rejects with ${what}`, () => Promise.reject(make())],
])
// Test runners such as Jest run the application in a realm of its own.
FAILURES.push(["rejects another realm's promise", runInNewContext('() => Promise.reject(new Error("broken"))')])

describe.each(FAILURES)('calls succeed and are counted when this %s:', (_, fail) => {
  test('onEvent', async () => {
    const { g, warnings } = garner({ onEvent: fail, bufferPath: ':memory:' })
    await succeeds(g)
    await succeeds(g)
    expect([await counted(g), warnings]).toEqual([2, [expect.stringContaining('onEvent')]])
  })

  test('the logger', async () => {
    let warnings = 0
    const logger = { warn: () => ++warnings && fail() }
    const { g } = garner({ logger, onEvent: throws, bufferPath: ':memory:' })
    await succeeds(g)
    await succeeds(g)
    expect([await counted(g), warnings]).toEqual([2, 1])
  })

  test('memoStorage', async () => {
    const { g, warnings } = garner({ memoStorage: { get: fail, set: fail }, bufferPath: ':memory:' })
    await succeeds(g, toClaude(), { memoize: true })
    await succeeds(g, toClaude({ max_tokens: 5 }), { memoize: true })
    expect([await counted(g), warnings]).toEqual([2, [expect.stringContaining('memoStorage')]])
  })

  test('onEvent, in remote mode', async () => {
    const mock = await startMock()
    const { g, warnings } = connect(mock, { onEvent: fail, bufferPath: ':memory:' })
    await succeeds(g)
    expect([await g.flush(), mock.accepted.length, warnings.length]).toEqual([0, 1, 1])
  })
})

test('a hook that never settles holds up neither a call nor close()', async () => {
  const { g, warnings } = garner({ onEvent: () => new Promise(() => {}) })
  await succeeds(g)
  expect(await counted(g)).toBe(1)
  await g.close()
  expect(warnings).toEqual([])
})

test('a memoized call that never ends delays its repeats once, not for ever', async () => {
  const { g } = garner({ bufferPath: ':memory:' })
  const view = g.with({ memoize: true })
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => void vi.useRealTimers())
  const unfinished = vi.fn(() => ({ ...ANSWER, stop_reason: 'max_tokens' }))
  void view.call(toClaude(), () => new Promise(() => {}))
  void view.call(toClaude(), unfinished)
  await vi.advanceTimersByTimeAsync(MINUTE)
  void view.call(toClaude(), unfinished)
  await vi.advanceTimersByTimeAsync(0)
  expect(unfinished).toHaveBeenCalledTimes(2)
})

const BROKEN_CLOCKS = [
  ['throws', throws],
  ['gives NaN', () => Number.NaN],
  ['gives Infinity', () => Number.POSITIVE_INFINITY],
  ['gives nanoseconds', () => START * 1e6],
  ['gives a time before 1970', () => -1],
  ['gives text', () => 'noon'],
]

describe.each(BROKEN_CLOCKS)('a clock that %s', (_, broken) => {
  test('costs one warning, and no call goes uncounted', async () => {
    const { g, warnings } = garner({ now: broken })
    await succeeds(g)
    await g.flush()
    await succeeds(g, toClaude(), { memoize: true })
    expect([await counted(g), warnings]).toEqual([2, [expect.stringContaining('now option')]])
  })

  test('does not stop manifests from being refreshed once it works again', async () => {
    let now = broken
    const mock = await startMock()
    const { g, call, warnings } = connect(mock, { now: () => now() })
    await call()
    await g.flush()
    mock.manifest = manifestOf('v2')
    now = () => Date.now() + HOUR
    await g.flush()
    expect([await call(), await g.flush(), mock.accepted.length, warnings.length]).toEqual(['v2', 0, 2, 1])
  })
})

const DAY = 24 * HOUR

test.each([HOUR, -HOUR, 30 * DAY, -30 * DAY, 9000 * DAY, -START])(
  'after the clock jumps by %i ms in mid-call, calls are counted and no old answer is served',
  async (jump) => {
    const { g, bufferPath, clock, events, warnings } = garner()
    const memoize = { memoize: { ttlSeconds: 60 } }
    await succeeds(g, toClaude(), memoize)
    await g.flush()
    await g.call(toClaude(), () => {
      clock.now += jump
      return ANSWER
    })
    await succeeds(g, toClaude(), memoize)
    expect(await g.flush()).toBe(0)
    expect(events.map(({ latency_ms }) => latency_ms)).toEqual([0, Math.max(0, jump), 0])
    const { status, pending_events } = await g.optimization.trigger(events[0].provider, events[0].model)
    expect([status, pending_events, warnings]).toEqual(['completed', 0, []])
    expect(query(bufferPath, 'SELECT events_accepted FROM service_accounts')).toBe(3)
  },
)
