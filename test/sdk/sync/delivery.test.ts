import { existsSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test, vi } from 'vitest'
import { BadRequestError, ConnectionError } from '../../../src/core/protocol/errors'
import { openDatabase } from '../../../src/storage/sqlite'
import { dropped, unsent, useSandbox } from './sandbox'
import { event, ids, scriptedBackend, start } from './support'

const box = useSandbox()

test('record does no work at once, and the event is delivered with no flush', async () => {
  const backend = scriptedBackend()
  const { background } = start(box.path, { backend })
  const build = vi.fn(() => event('one'))
  background.record(build)
  expect(build).not.toHaveBeenCalled()
  expect(existsSync(box.path)).toBe(false)
  await vi.waitFor(() => expect(backend.received).toEqual(['one']), 10_000)
  await background.close()
})

test('a hook can neither harm an event nor warn twice', async () => {
  const backend = scriptedBackend()
  const onEvent = (each) => {
    const id = each.event_id
    each.event_id = 'edited'
    if (id === 'a') throw new Error('thrown')
    return Promise.reject(new Error('rejected'))
  }
  const { background, record, warnings } = start(box.path, { backend, onEvent })
  record('a', 'b')
  await background.close()
  expect(backend.received).toEqual(['a', 'b'])
  expect(warnings).toEqual(['garner: onEvent failed: thrown'])
})

test('an event that cannot be built does not take others with it', async () => {
  const backend = scriptedBackend()
  const { background, record, warnings } = start(box.path, { backend })
  background.record(() => {
    throw new Error('no')
  })
  record('a')
  await background.close()
  expect([backend.received, warnings.length]).toEqual([['a'], 1])
})

test('the oldest events that were never sent are dropped and counted, in memory and on disk', async () => {
  const backend = scriptedBackend()
  const ingest = vi.spyOn(backend, 'ingest').mockRejectedValue(new ConnectionError('down'))
  const { background, record } = start(box.path, { backend, bufferMaxSize: 100 })
  record(...ids(500))
  // The tally of what was dropped waits too.
  expect(await background.flush()).toBe(101)
  record(...ids(30, 'late'))
  expect(await background.flush()).toBe(101)
  expect(dropped(box.path)).toBe(430)
  ingest.mockRestore()
  await background.close()
  const kept = [...ids(500).slice(400, 450), ...ids(500).slice(480), ...ids(30, 'late')]
  expect(backend.received).toEqual([...kept, expect.any(String)])
})

test('after a failure, new events do not bring the next attempt forward', async () => {
  const ingest = vi.fn().mockRejectedValue(new ConnectionError('down'))
  const { background, record, warnings } = start(box.path, { backend: scriptedBackend({ ingest }) })
  record('a')
  for (let failures = 0; failures < 6; failures++) await background.flush()
  record('b')
  await vi.waitFor(() => expect(unsent(box.path)).toBe(2), 10_000)
  await sleep(50)
  expect(ingest).toHaveBeenCalledTimes(6)
  await background.close()
  expect([unsent(box.path), warnings.length]).toEqual([2, 1])
})

test('an event that can never be accepted does not block the queue', async () => {
  const backend = scriptedBackend()
  const accept = backend.ingest
  backend.ingest = async (events) => {
    if (events.some((each) => each.event_id === 'e7')) throw new BadRequestError('bad')
    return accept(events)
  }
  const { background, record } = start(box.path, { backend })
  record(...ids(120))
  expect(await background.flush()).toBe(0)
  expect(backend.received).toEqual([...ids(120).filter((id) => id !== 'e7'), expect.any(String)])
  expect(dropped(box.path)).toBe(1)
  await background.close()
})

test('flush and close give up on a backend that hangs, and keep the events', async () => {
  const hang = () => new Promise(() => {})
  const { background, record } = start(box.path, { backend: scriptedBackend({ ingest: hang, close: hang }) })
  record('a')
  expect(await background.flush(50)).toBe(1)
  record('b')
  await background.close(50)
  record('ignored')
  await background.close()
  expect(unsent(box.path)).toBe(2)
  await expect(background.management.telemetry.getSummary()).rejects.toMatchObject({ code: 'CLOSED' })
})

test("another connection's lock is waited out while the event loop runs", async () => {
  const backend = scriptedBackend()
  const { background, record, warnings } = start(box.path, { backend })
  record('a')
  await background.flush()
  const other = openDatabase(box.path).exec('BEGIN IMMEDIATE')
  setTimeout(() => other.exec('COMMIT').close(), 100)
  record('b')
  await background.close()
  expect([backend.received, warnings]).toEqual([['a', 'b'], []])
})
