import fc from 'fast-check'
import { expect, test } from 'vitest'
import { countPings, PAUSE_BOUNDS, PRIOR_CURVE } from '../../../src/learning/planner/pings'

const rules = {
  caching: 'markers',
  minTokens: 1024,
  readPrice: 0.05,
  short: { seconds: 300, price: 1.25 },
  long: { seconds: 3600, price: 2 },
}
const TOKENS = 10_000
const curveOf = (rateAt, hitShare = 1) => {
  const ends = PAUSE_BOUNDS.slice(1).map(rateAt)
  return { ends, hits: ends.map((rate) => rate * hitShare) }
}
const count = (curve, { tokens = TOKENS, ttl = 'short', longBenefit = 0, kind = 'conversation' } = {}) =>
  countPings(curve, { kind, pingCost: TOKENS * rules.readPrice }, { ttl, tokens }, rules, longBenefit)
/** Nearly every pause ends in the interval that reaches up to this many short TTLs. */
const endingBy = (ttls, hitShare) => curveOf((bound) => (bound === ttls ? 5 : 0), hitShare)

test('pings cross a stretch in which nobody returns, if a return follows it', () => {
  // Pauses end by 30 minutes. The sixth ping keeps the entry until 1,740 s, so it takes a seventh.
  expect(count(endingBy(6))).toBe(7)
  expect(count(endingBy(6), { ttl: 'long' })).toBe(0)
})

test('a return gets no ping where the pings would cost more than the write', () => {
  expect(count(endingBy(48))).toBe(0)
  expect(count(endingBy(48), { ttl: 'long' })).toBe(4)
})

test('a return that would not read the entry gets no ping', () => {
  expect(count(endingBy(2))).toBeGreaterThan(0)
  expect(count(endingBy(2, 0))).toBe(0)
})

test('a short entry is left to expire where its rewrite at the long TTL is worth more', () => {
  expect(count(endingBy(6), { longBenefit: 2 })).toBe(0)
  expect(count(endingBy(2), { longBenefit: 1 })).toBeGreaterThan(0)
  expect(count(endingBy(2), { longBenefit: 1, kind: 'opening' })).toBe(0)
})

test('with no evidence, a pause gets a few pings at most', () => {
  expect([1, 2, 3, 4]).toContain(count(PRIOR_CURVE))
})

test('pings never cost more than the write that they avoid, and a larger stake never gets fewer', () => {
  const rates = fc.array(fc.double({ min: 0, max: 3, noNaN: true }), { minLength: 15, maxLength: 15 })
  const property = fc.property(rates, fc.integer({ min: 1, max: TOKENS }), (ends, tokens) => {
    const curve = { ends, hits: ends }
    const pings = count(curve, { tokens })
    expect((pings - 1) * TOKENS * rules.readPrice).toBeLessThanOrEqual(tokens * (1.25 - rules.readPrice))
    expect(count(curve)).toBeGreaterThanOrEqual(pings)
  })
  fc.assert(property, { seed: 1 })
})
