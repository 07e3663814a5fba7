import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { serializeAcrossRequests } from '../../../src/sdk/sync/serialize-runs'

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms))

test('callers who arrive during a slow run share the next one, and its failure', async () => {
  const work = vi.fn().mockImplementationOnce(() => wait(5000))
  work.mockRejectedValue(new Error('down'))
  const run = serializeAcrossRequests(work)
  const outcomes = Promise.allSettled([run(), run(), run()])
  await vi.advanceTimersByTimeAsync(4999)
  expect(work).toHaveBeenCalledTimes(1)
  await vi.advanceTimersByTimeAsync(100)
  expect((await outcomes).map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'rejected'])
  expect(work).toHaveBeenCalledTimes(2)
  expect(vi.getTimerCount()).toBe(0)
})

test('a run whose timers have stopped with its request is replaced within a quarter of a second', async () => {
  const work = vi.fn().mockReturnValueOnce(new Promise(() => {}))
  const run = serializeAcrossRequests(work)
  void run()
  vi.clearAllTimers()
  const ended = vi.fn()
  void run().then(ended)
  await vi.advanceTimersByTimeAsync(250)
  expect([work.mock.calls.length, ended.mock.calls.length]).toEqual([2, 1])
})
