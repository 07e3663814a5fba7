import { defineModel, freeWrites } from './define'
import type { ModelSpec, PricePeriod, Prices } from './types'

const paidWrites = (input: number, cacheRead: number, output: number): Prices => ({
  ...freeWrites(input, cacheRead, output),
  cacheWrite: input * 1.25,
  cacheWriteLong: input * 2.5,
})

/** Past 272,000 input tokens, the whole request costs twice as much on input and cache, and 1.5 times on output. */
function tiered(price: typeof freeWrites, input: number, cacheRead: number, output: number): PricePeriod {
  return {
    ...price(input, cacheRead, output),
    above: { tokens: 272_000, ...price(input * 2, cacheRead * 2, output * 1.5) },
  }
}

const automatic = (name: string, prices: PricePeriod) => defineModel('openai', `gpt-${name}`, [prices])

function explicit(name: string, input: number, read: number, output: number, rest?: Partial<ModelSpec>): ModelSpec {
  const prices = tiered(paidWrites, input, read, output)
  return { ...automatic(name, prices), caching: 'breakpoints', longLifetime: true, ...rest }
}

const bound = { bindsThinking: true, instructionsLast: true }

export const OPENAI_MODELS: ModelSpec[] = [
  explicit('6.3-astra', 8, 0.4, 40, bound),
  explicit('6.2-astra', 8, 0.4, 40, bound),
  explicit('6.2-sol', 2, 0.1, 10, bound),
  explicit('6.1-sol', 2, 0.1, 10),
  explicit('6.1-terra', 1, 0.05, 5),
  explicit('6-astra', 10, 1, 50),
  explicit('6-sol', 2, 0.2, 10),
  explicit('6-luna', 0.1, 0.01, 0.5),
  explicit('5.6-sol', 5, 0.5, 30, {
    prices: [tiered(paidWrites, 4, 0.4, 20), { from: '2026-12-01', ...tiered(paidWrites, 5, 0.5, 30) }],
  }),
  explicit('5.6-terra', 2, 0.2, 12),
  explicit('5.6-luna', 0.2, 0.02, 1.2),
  automatic('5.5', tiered(freeWrites, 5, 0.5, 30)),
  automatic('5.4', tiered(freeWrites, 2.5, 0.25, 15)),
  automatic('5.4-mini', freeWrites(0.75, 0.075, 4.5)),
  automatic('5.4-nano', freeWrites(0.2, 0.02, 1.25)),
  automatic('5.3', freeWrites(1.75, 0.175, 14)),
  automatic('5.2', freeWrites(1.75, 0.175, 14)),
  automatic('5.1', freeWrites(1.25, 0.125, 10)),
  automatic('5', freeWrites(1.25, 0.125, 10)),
  automatic('5-mini', freeWrites(0.25, 0.025, 2)),
  automatic('5-nano', freeWrites(0.05, 0.005, 0.4)),
  automatic('4.1', freeWrites(2, 0.5, 8)),
  automatic('4.1-mini', freeWrites(0.4, 0.1, 1.6)),
  automatic('4o', freeWrites(2.5, 1.25, 10)),
  { ...automatic('4o-2024-05-13', { input: 5, output: 15 }), caching: 'none' },
  automatic('4o-mini', freeWrites(0.15, 0.075, 0.6)),
]
