import { expect, test } from 'vitest'
import { MemoryBuffer } from '../../../src/storage/buffer'
import { Storage } from '../../../src/storage/storage'
import { event, ping } from '../../service/fixtures'

// If pings went first, a report would keep what they saved and lose what they cost.
test.each([
  ['memory', () => new MemoryBuffer(3)],
  ['SQLite', () => new Storage(':memory:', 3, () => {}).use(({ buffer }) => buffer)],
])('a full buffer in %s keeps a ping as long as a paid call', (_, open) => {
  const buffer = open()
  const make = (event_id) => (event_id.startsWith('ping') ? ping : event)({ event_id, memoized: event_id === 'hit' })
  const append = (...ids) => buffer.append(ids.map((id) => JSON.stringify(make(id))))
  const kept = () =>
    buffer
      .unsent()
      .slice(0, 3)
      .map((body) => JSON.parse(body).event_id)
  expect([append('a', 'ping1', 'hit', 'b'), kept()]).toEqual([1, ['a', 'ping1', 'b']])
  expect([append('ping2'), kept()]).toEqual([1, ['ping1', 'b', 'ping2']])
  expect([append('c'), kept()]).toEqual([1, ['b', 'ping2', 'c']])
})
