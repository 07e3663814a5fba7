import type { CacheRules, Caching, ModelSpec, Vendor } from './types'

/** Each scheme's TTLs, and the price multiples that stand in where a model's own are unknown. */
const TERMS: Record<Caching, Omit<CacheRules, 'caching' | 'minTokens'>> = {
  markers: { readPrice: 0.1, short: { seconds: 300, price: 1.25 }, long: { seconds: 3600, price: 2 } },
  breakpoints: { readPrice: 0.1, short: { seconds: 1800, price: 1.25 }, long: { seconds: 43_200, price: 2.5 } },
  automatic: { readPrice: 0.5, short: { seconds: 1800, price: 1 } },
  none: { readPrice: 1, short: { seconds: 0, price: 1 } },
}

/** How long an automatic cache is taken to outlast its last use. Only Groq publishes a figure. */
const AUTOMATIC_SECONDS: Partial<Record<Vendor, number>> = {
  google: 300,
  deepseek: 4 * 3600,
  xai: 300,
  mistral: 300,
  groq: 2 * 3600,
}

/** A model's caching terms at its newest prices. `apiTakesLong` is false where the API has no long TTL. */
export function deriveCacheRules(spec: ModelSpec, apiTakesLong = true): CacheRules {
  const { readPrice, short, long } = TERMS[spec.caching]
  const seconds = (spec.caching === 'automatic' && AUTOMATIC_SECONDS[spec.vendor]) || short.seconds
  const prices = spec.prices.at(-1)
  const multiple = (price: number | undefined, otherwise: number) =>
    price !== undefined && prices?.input ? Math.round((price / prices.input) * 1e4) / 1e4 : otherwise
  const rules: CacheRules = {
    caching: spec.caching,
    minTokens: spec.minTokens,
    readPrice: multiple(prices?.cacheRead, readPrice),
    short: { seconds, price: multiple(prices?.cacheWrite, short.price) },
  }
  if (long && spec.longLifetime && apiTakesLong)
    rules.long = { seconds: long.seconds, price: multiple(prices?.cacheWriteLong, long.price) }
  return rules
}
