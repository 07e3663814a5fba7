import { expect, test } from 'vitest'
import { applyUse } from '../../../src/learning/cache/state'

test('a read renews tokens for the TTL that was paid for, whatever the marker asks', () => {
  const step = { ttl: 'short', until: 0, entryUntil: 0, readyAt: 0 } as const
  const path = [{ ...step }, { ...step }]
  const ttlMs = { short: 300, long: 3600 }
  applyUse(path, { now: 10, readyAt: 11, ttlMs, hit: -1, marks: [{ at: 0, ttl: 'short' }] })
  applyUse(path, { now: 100, readyAt: 101, ttlMs, hit: 0, marks: [{ at: 1, ttl: 'long' }] })
  expect(path).toEqual([
    { ttl: 'short', until: 400, entryUntil: 400, readyAt: 11 },
    { ttl: 'long', until: 3700, entryUntil: 3700, readyAt: 101 },
  ])
})
