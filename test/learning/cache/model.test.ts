import { expect, test } from 'vitest'
import { CacheModel } from '../../../src/learning/cache/model'
import { estimateReadyAt } from '../../../src/learning/cache/timing'
import { priceUsualRule } from '../../../src/learning/findings/usual-rule'
import { readCalls } from '../../../src/learning/optimizer/calls'
import { applyFixedRule } from '../../../src/tools/simulator/fixed-rules'
import { VendorSimulator } from '../../support/vendor/simulator'
import { assistant, claude, MINUTE, times, user } from '../../tools/simulator/support'
import { finish } from '../optimizer/support'
import { createPlanner, filler } from '../planner/support'

const sentAt = (now) => ({ now, readyAt: now + 10, ttlMs: { short: 300, long: 3600 } })

test('an entry is pending until it is ready, and then lives for the TTL that was paid for', () => {
  const cache = new CacheModel()
  cache.use([1], sentAt(100))
  cache.use([2], sentAt(100), 'long')
  const listStatuses = (key) => [109, 110, 400, 401, 3701].map((now) => cache.getStatus(key, now))
  expect(listStatuses(1)).toEqual(['pending', 'live', 'live', 'none', 'none'])
  expect(listStatuses(2)).toEqual(['pending', 'live', 'live', 'live', 'none'])
})

test('a use renews a live entry without making it pending, and replaces an expired one', () => {
  const cache = new CacheModel()
  for (const now of [100, 350]) cache.use([1], sentAt(now))
  expect(cache.findLatest(1)).toMatchObject({ writtenAt: 100, readyAt: 110, entryUntil: 650, uses: 2 })
  cache.use([1], sentAt(651))
  expect(cache.findLatest(1)).toMatchObject({ writtenAt: 651, readyAt: 661, entryUntil: 951, uses: 1 })
})

test.each([
  [undefined, 0, 500],
  [700, 700, 700],
  [3000, 1000, 3000],
  [60_000, 1000, 5000],
])('after a call of %s ms, a write is typically ready in %i ms and at the latest in %i', (latency, typical, latest) => {
  expect([estimateReadyAt(0, latency, 'typical'), estimateReadyAt(0, latency, 'latest')]).toEqual([typical, latest])
})

test('the model prices the usual rule as the simulator bills it', () => {
  const { send, events, state } = createPlanner()
  const vendor = new VendorSimulator()
  const billedShares = [0, 1, 4, 20, 1, 6].map((minutes, turn) => {
    const messages = times(2 * turn + 1, (at) => (at % 2 ? assistant : user)(filler(500, `turn ${at}`)))
    const request = claude({ system: filler(3000), messages })
    send(request, minutes * MINUTE)
    const { usage } = vendor.bill('anthropic', applyFixedRule('usual', 'anthropic', request), state.now)
    const { input_tokens: plain, cache_read_tokens: read, cache_write_tokens: written } = usage
    return (plain + 0.1 * read + 1.25 * written) / (plain + read + written)
  })
  const shares = finish(priceUsualRule(finish(readCalls(events)), 1))
  expect([...shares.values()]).toEqual(billedShares.map((share) => expect.closeTo(share, 1)))
  expect(billedShares.filter((share) => share < 1)).toHaveLength(3)
})
