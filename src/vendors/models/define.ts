import type { ModelSpec, PricePeriod, Prices, Vendor } from './types'

/** Prices with no charge for a cache write. */
export const freeWrites = (input: number, cacheRead: number, output: number): Prices => ({ input, output, cacheRead })

/** A row of the table. Unless `terms` say otherwise, the model caches by itself from OpenAI's minimum of 1,024 tokens. */
export function defineModel(vendor: Vendor, id: string, prices: PricePeriod[], terms?: Partial<ModelSpec>): ModelSpec {
  const usual = { caching: 'automatic', minTokens: 1024, longLifetime: false, bindsThinking: false } as const
  return { id, vendor, ...usual, prices, ...terms }
}
