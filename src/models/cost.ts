import type { ModelSpec, Prices } from './types'

/** The same counts as an event's usage. */
export interface TokenCounts {
  input_tokens: number
  output_tokens: number
  cache_read_tokens: number
  cache_write_tokens: number
  cache_write_long_tokens: number
}

/** US dollars. `inputUncached` is what the same input would have cost with no caching. */
export interface Cost {
  input: number
  output: number
  inputUncached: number
}

export const promptTokens = (usage: TokenCounts) =>
  usage.input_tokens + usage.cache_read_tokens + usage.cache_write_tokens

/** The prices for a prompt of this length at this time, or undefined where they are unknown. */
export function pricesAt(spec: ModelSpec, atMs: number, tokens: number): Prices | undefined {
  const period = spec.prices.findLast(({ from }) => from === undefined || Date.parse(from) <= atMs)
  if (!period) return undefined
  const prices = period.above && tokens > period.above.tokens ? period.above : period
  const hour = new Date(atMs).getUTCHours()
  return period.peak?.hours.some(([from, to]) => hour >= from && hour < to)
    ? scaled(prices, period.peak.factor)
    : prices
}

const PRICE_NAMES = ['input', 'output', 'cacheRead', 'cacheWrite', 'cacheWriteLong', 'cacheStorage'] as const

export function scaled(prices: Prices, factor: number): Prices {
  const result: Prices = { input: 0, output: 0 }
  for (const name of PRICE_NAMES) {
    const price = prices[name]
    if (price !== undefined) result[name] = Math.round(price * factor * 1e9) / 1e9
  }
  return result
}

export function costOf(usage: TokenCounts, prices: Prices): Cost {
  const write = prices.cacheWrite ?? prices.input
  const input =
    usage.input_tokens * prices.input +
    usage.cache_read_tokens * (prices.cacheRead ?? prices.input) +
    (usage.cache_write_tokens - usage.cache_write_long_tokens) * write +
    usage.cache_write_long_tokens * (prices.cacheWriteLong ?? write)
  return {
    input: input / 1e6,
    output: (usage.output_tokens * prices.output) / 1e6,
    inputUncached: (promptTokens(usage) * prices.input) / 1e6,
  }
}
