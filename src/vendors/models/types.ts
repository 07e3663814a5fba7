import type { EventPrices, MediaTokens } from '../../core/protocol/event'

/** US dollars per million tokens. A missing cache price means that the vendor has no such charge or discount. */
export interface Prices extends EventPrices {
  /** For each hour that an explicit cache is kept. */
  cacheStorage?: number
}

export type MediaKind = keyof MediaTokens

/** A list's prices, with what it says of tokens that are not plain text. */
export interface Rates extends Prices {
  /** The kinds of token whose price the list lacks. A call that has any of them is unpriced. */
  unknownFor?: ('cache_read_tokens' | 'cache_write_tokens' | 'cache_write_long_tokens')[]
  /** A kind that is missing here has no known price. */
  media?: Partial<Record<MediaKind, number>>
}

/** The prices that apply from one date. */
export interface PricePeriod extends Rates {
  /** An ISO date. Before a model's first period, its price is unknown. */
  from?: string
  /** Prices for the whole request once its prompt, cached tokens included, is longer than `tokens`. */
  above?: Prices & { tokens: number }
  /** In these UTC hours of Monday to Friday, every price is multiplied by `factor`. The `to` hour is not included. */
  peak?: { factor: number; hours: [from: number, to: number][] }
}

/**
 * - `markers`: Claude's `cache_control`.
 * - `breakpoints`: OpenAI's `prompt_cache_breakpoint`.
 * - `automatic`: the vendor caches by itself, and writes are free.
 * - `none`: nothing is known to be cached.
 */
export type Caching = 'markers' | 'breakpoints' | 'automatic' | 'none'

/** The company that makes a model, whoever hosts it. */
export type Vendor = 'anthropic' | 'openai' | 'google' | 'amazon' | 'deepseek' | 'xai' | 'mistral' | 'groq'

export interface ModelSpec {
  id: string
  vendor: Vendor
  caching: Caching
  /** The shortest prefix that the vendor caches. */
  minTokens: number
  /** Whether the model has a long cache TTL, on the APIs that take one. */
  longLifetime: boolean
  /** Whether the model ties its thinking to the exact prefix, so that a later rewrite fails the call or drops it. */
  bindsThinking: boolean
  /** Whether the model has caches that are created by name and paid for by the hour. */
  explicitCaches?: boolean
  /** Whether the Responses API puts `instructions` after the input, where it is never cached. */
  instructionsLast?: boolean
  /** Oldest first. Empty where the price is unknown. */
  prices: PricePeriod[]
}

/** Adds a model, or overrides what Garner knows of one. */
export interface ModelOverride {
  /** The model's maker, whose usual caching terms then apply. */
  vendor?: Vendor
  /** How the model is told what to cache. */
  caching?: Caching
  /** The shortest prefix that the vendor caches. */
  minTokens?: number
  /** Whether the model has a long TTL: an hour on Claude, or 12 hours on OpenAI. */
  longLifetime?: boolean
  /** Whether the model ties its thinking to the exact prefix. */
  bindsThinking?: boolean
  /** What you pay, in place of the list prices. */
  prices?: Prices
}

export interface Tier {
  seconds: number
  /** The write price, as a multiple of the input price. */
  price: number
}

/** A model's caching terms, in multiples of its input price. */
export interface CacheRules {
  caching: Caching
  minTokens: number
  readPrice: number
  short: Tier
  long?: Tier
}
