import { expect, test } from 'vitest'
import { createEvidence, noteUse, planCreation, planExtension } from '../../../src/sdk/gemini-caches/economics'

const MINUTE = 60_000
const NOW = 1000 * MINUTE
const flash = { input: 0.75, read: 0.075, storage: 0.5 }

function after(calls, { gap = MINUTE, free = 0, covered = 0, prices = flash } = {}) {
  const evidence = createEvidence()
  for (let ago = calls; ago > 0; ago--) noteUse(evidence, NOW - ago * gap, free)
  return { evidence, tokens: 10_000, covered, prices, now: NOW }
}

test('a cache is made for calls that paid in full, and nets their discount less its fees', () => {
  // Ten discounts of $0.00675, less $0.0075 to create it and 20 minutes of storage.
  expect(planCreation(after(10))).toEqual({ ttl: 10 * MINUTE, net: expect.closeTo(0.0675 - 0.0075 - 0.005 / 3) })
})

test.each([
  ['too few calls', after(3)],
  ['an implicit cache that gives nearly all of it', after(60, { free: 9900 })],
  ['an implicit cache that gives more', after(60, { free: 30_000 })],
  ['a shorter cache that holds nearly all of it', after(60, { covered: 9900 })],
  ['storage that costs more than the calls save', after(5, { gap: 20 * MINUTE, prices: { ...flash, storage: 2 } })],
  ['calls that are long past', { ...after(60), now: NOW + 180 * MINUTE }],
])('no cache is made with %s', (_, proposal) => {
  expect(planCreation(proposal)).toBeUndefined()
})

test('the lifetime bridges the pauses seen, up to an hour', () => {
  expect(planCreation(after(8, { gap: 7 * MINUTE }))?.ttl).toBe(21 * MINUTE)
  expect(planCreation(after(4, { gap: 25 * MINUTE, prices: { ...flash, storage: 0.1 } }))?.ttl).toBe(60 * MINUTE)
})

test('a cache is extended in the second half of its life, if it still pays', () => {
  expect(planExtension(after(10), NOW + 6 * MINUTE)).toBeUndefined()
  expect(planExtension(after(10), NOW + 4 * MINUTE)).toBe(10 * MINUTE)
  expect(planExtension(after(10, { free: 9900 }), NOW + 4 * MINUTE)).toBeUndefined()
})

test('evidence stays small and in order', () => {
  const { evidence } = after(1000)
  noteUse(evidence, NOW - 1.5 * MINUTE, 0)
  expect(evidence.uses).toHaveLength(64)
  expect(evidence.uses.slice(-3).map(({ at }) => (NOW - at) / MINUTE)).toEqual([2, 1.5, 1])
})
