import fc from 'fast-check'
import { expect, test } from 'vitest'
import { MemoryBuffer } from '../../src/storage/buffer'
import { openDatabase } from '../../src/storage/sqlite'
import { SqliteBuffer } from '../../src/storage/sqlite-buffer'

const MAX_SIZE = 6
const toBodies = (count, fields) =>
  Array.from({ length: count }, (_, index) => JSON.stringify({ timestamp: '2026-01-31T09:30:00Z', index, ...fields }))

const STEPS = {
  appendCalls: (buffer, count, step) => buffer.append(toBodies(count, { step })),
  appendHits: (buffer, count, step) => buffer.append(toBodies(count, { step, memoized: true })),
  restore: (buffer, count, step) => buffer.restore(toBodies(count, { step })),
  send: (buffer, count) => buffer.oldest(count).length,
  acknowledge: (buffer, count) => buffer.acknowledge(buffer.oldest(count).at(-1)?.sequence ?? 0),
  discard: (buffer, count) => buffer.discard(buffer.oldest(count).at(-1)?.sequence ?? 0),
}

/** A loss record's id is random, so it is left out. */
const readState = (buffer) => ({
  items: buffer.unsent().map((body) => ({ ...JSON.parse(body), event_id: undefined })),
  size: buffer.size(),
  isBackedUp: buffer.isBackedUp(),
  losses: buffer.countLosses(),
})

test('a buffer in memory and one in SQLite keep and drop the same events', () => {
  const steps = fc.array(fc.tuple(fc.constantFrom(...Object.keys(STEPS)), fc.integer({ min: 1, max: 8 })))
  const property = fc.property(steps, (list) => {
    const database = openDatabase(':memory:')
    const [inMemory, inSqlite] = [new MemoryBuffer(MAX_SIZE), new SqliteBuffer(database, MAX_SIZE)]
    for (const [step, [name, count]] of list.entries()) {
      expect(STEPS[name](inSqlite, count, step)).toEqual(STEPS[name](inMemory, count, step))
      expect(readState(inSqlite)).toEqual(readState(inMemory))
    }
    database.close()
  })
  fc.assert(property, { seed: 1, numRuns: 100 })
})
