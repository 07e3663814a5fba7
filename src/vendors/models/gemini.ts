import { defineModel, freeWrites } from './define'
import type { ModelSpec, PricePeriod, Prices } from './types'

const priced = (input: number, cacheRead: number, output: number, cacheStorage?: number): Prices => ({
  ...freeWrites(input, cacheRead, output),
  ...(cacheStorage !== undefined && { cacheStorage }),
})

/** Where Google gives no minimum, the larger of its two stands in. */
function gemini(name: string, prices: PricePeriod[], minTokens = 4096): ModelSpec {
  return defineModel('google', `gemini-${name}`, prices, { minTokens, explicitCaches: !name.startsWith('4') })
}

const doublingIn2027 = (storage?: number): PricePeriod[] => [
  priced(0.75, 0.075, 3.75, storage),
  { from: '2027-01-01', ...priced(1.5, 0.15, 7.5, storage && storage * 2) },
]

export const GEMINI_MODELS: ModelSpec[] = [
  gemini('4-carbon', [{ from: '2026-12-01', ...priced(4, 0.2, 20) }]),
  gemini('4-argon', [{ from: '2026-12-01', ...priced(4, 0.2, 20) }]),
  gemini('4-neon', [priced(3, 0.15, 15)]),
  gemini('4-hydrogen', [priced(1.5, 0.075, 7.5)]),
  gemini('3.8-flash', doublingIn2027(0.5)),
  gemini('3.7-flash', doublingIn2027()),
  gemini('3.6-flash', doublingIn2027(0.5)),
  gemini('3.5-flash', [priced(1.5, 0.15, 9)]),
  gemini('3.5-flash-lite', [priced(0.3, 0.03, 2.5, 1)]),
  gemini('3.1-pro-preview', [{ ...priced(2, 0.2, 12, 4.5), above: { tokens: 200_000, ...priced(4, 0.4, 18, 4.5) } }]),
  gemini('3.1-flash-lite', [priced(0.25, 0.025, 1.5, 1)]),
  gemini('3-flash-preview', [priced(0.5, 0.05, 3, 1)]),
  gemini('2.5-pro', [{ ...priced(1.25, 0.125, 10), above: { tokens: 200_000, ...priced(2.5, 0.25, 15) } }], 2048),
  gemini('2.5-flash', [priced(0.3, 0.03, 2.5)], 2048),
  gemini('2.5-flash-lite', [priced(0.1, 0.01, 0.4)]),
]
