import type { Usage } from '../../core/protocol/event'
import type { ModelSpec, Prices, Rates } from './types'

export type TokenCounts = Usage

/** US dollars. `inputUncached` is what the same input would have cost with no caching. */
export interface Cost {
  input: number
  output: number
  inputUncached: number
}

/** For sizing text that has not been hashed. It is about right for English, and counts too few tokens in most other text. */
export const CHARS_PER_TOKEN = 4

export const NO_TOKENS: Readonly<TokenCounts> = {
  input_tokens: 0,
  output_tokens: 0,
  cache_read_tokens: 0,
  cache_write_tokens: 0,
  cache_write_long_tokens: 0,
}

export function sumTokens(all: TokenCounts[]): TokenCounts {
  const sum = { ...NO_TOKENS }
  for (const usage of all) for (const kind of Object.keys(sum) as (keyof TokenCounts)[]) sum[kind] += usage[kind]
  return sum
}

export const countPromptTokens = (usage: TokenCounts) =>
  usage.input_tokens + usage.cache_read_tokens + usage.cache_write_tokens

/** The prices for a prompt of this length at this time, or undefined where they are unknown. */
export function findPricesAt(spec: ModelSpec, atMs: number, tokens: number): Rates | undefined {
  const period = spec.prices.findLast(({ from }) => from === undefined || Date.parse(from) <= atMs)
  if (!period) return undefined
  const prices = period.above && tokens > period.above.tokens ? period.above : period
  if (!period.peak) return prices
  const time = new Date(atMs)
  const hour = time.getUTCHours()
  const isWeekday = time.getUTCDay() >= 1 && time.getUTCDay() <= 5
  return isWeekday && period.peak.hours.some(([from, to]) => hour >= from && hour < to)
    ? scalePrices(prices, period.peak.factor)
    : prices
}

const PRICE_NAMES = ['input', 'output', 'cacheRead', 'cacheWrite', 'cacheWriteLong', 'cacheStorage'] as const

export function scalePrices(prices: Prices, factor: number): Prices {
  const result: Prices = { input: 0, output: 0 }
  for (const name of PRICE_NAMES) {
    const price = prices[name]
    if (price !== undefined) result[name] = Math.round(price * factor * 1e9) / 1e9
  }
  return result
}

export function computeCost(usage: TokenCounts, prices: Prices): Cost {
  const write = prices.cacheWrite ?? prices.input
  const input =
    usage.input_tokens * prices.input +
    usage.cache_read_tokens * (prices.cacheRead ?? prices.input) +
    (usage.cache_write_tokens - usage.cache_write_long_tokens) * write +
    usage.cache_write_long_tokens * (prices.cacheWriteLong ?? write)
  return {
    input: input / 1e6,
    output: (usage.output_tokens * prices.output) / 1e6,
    inputUncached: (countPromptTokens(usage) * prices.input) / 1e6,
  }
}
