import { GarnerError } from '../../core/protocol/errors'
import type { Json } from '../../core/util/json'
import { sum } from '../../core/util/numbers'
import { computeCost, type TokenCounts } from '../../vendors/models/cost'
import type { Ttl } from '../../vendors/prompt/types'
import type { Target } from './target'

/** The most that one request can be billed for. */
export interface Allowance {
  inputTokens: number
  outputTokens: number
  /** The longest TTL that it asks for. */
  ttl: Ttl
}

/** The tokens that a vendor adds around a prompt. They are a few dozen tokens where there are no tools. */
const FRAMING_TOKENS = 300
/** An account can be tied to one region, which costs a tenth more at both vendors. */
const REGIONAL_FACTOR = 1.1

/** No tokenizer makes more than one token of a byte, so this holds for a model whose tokenizer is unknown. */
export const boundRequest = (request: Json, outputTokens: number, ttl: Ttl = 'short'): Allowance => ({
  inputTokens: Buffer.byteLength(JSON.stringify(request)) + FRAMING_TOKENS,
  outputTokens,
  ttl,
})

/** All input is priced as a write. A write price that is not published is taken to be the vendor's usual multiple. */
function priceAllowance({ prices, rules }: Target, { inputTokens, outputTokens, ttl }: Allowance): number {
  const input = prices.input * (rules[ttl] ?? rules.short).price
  return (REGIONAL_FACTOR * (inputTokens * input + outputTokens * prices.output)) / 1e6
}

/** In US dollars, rounded up to a cent. */
export const boundCost = (target: Target, allowances: Allowance[]) =>
  Math.ceil(100 * sum(allowances, (each) => priceAllowance(target, each))) / 100

/** Keeps a run within the cost that was agreed to, even where a host bills more than it was sent. */
export class Budget {
  /** Null once an answer has come with no usage, or with tokens whose price is not published. */
  billedUsd: number | null = 0
  private usedUsd = 0

  constructor(
    private readonly target: Target,
    private readonly maxUsd: number,
  ) {}

  /** Throws unless the request fits in what is left. */
  assertFits(allowance: Allowance): void {
    if (this.usedUsd + priceAllowance(this.target, allowance) <= this.maxUsd) return
    const message = 'The host billed more than it was sent, so the run stopped before it could pass the stated maximum'
    throw new GarnerError(message, { code: 'OVER_BUDGET' })
  }

  /** A request whose usage is unknown counts as its whole allowance. */
  charge(allowance: Allowance, usage: TokenCounts | null): void {
    const usd = usage && this.price(usage)
    this.usedUsd += usd === null ? priceAllowance(this.target, allowance) : usd * REGIONAL_FACTOR
    const isGuess = usage && this.target.prices.unknownFor?.some((kind) => usage[kind] > 0)
    this.billedUsd = usd === null || isGuess || this.billedUsd === null ? null : this.billedUsd + usd
  }

  private price(usage: TokenCounts): number {
    const { prices, rules } = this.target
    const { input, output } = computeCost(usage, {
      cacheRead: prices.input * rules.readPrice,
      cacheWrite: prices.input * rules.short.price,
      cacheWriteLong: prices.input * (rules.long ?? rules.short).price,
      ...prices,
    })
    return input + output
  }
}
