import type { Charge } from '../../core/protocol/event'
import { type Cost, computeCost, scalePrices } from './cost'
import type { MediaKind, Prices, Rates } from './types'

/** Gives the list's rates for a charge's model and prompt length, or undefined where they are unknown. */
export type FindRates = (charge: Charge) => Rates | undefined

const FREE: Prices = { input: 0, output: 0 }

/** The prices of a charge's text tokens. Undefined if it holds a kind of token whose rate is unknown. */
export function priceCharge(charge: Charge, findRates: FindRates): Prices | undefined {
  const { factor = 1, usage } = charge
  if (factor === 0) return FREE
  const rates: Rates | undefined = charge.prices ?? findRates(charge)
  if (factor === null || !rates || rates.unknownFor?.some((kind) => usage[kind] > 0)) return undefined
  return scalePrices(rates, factor)
}

function billAtRates(charge: Charge, findRates: FindRates): Cost | undefined {
  const prices = priceCharge(charge, findRates)
  if (!prices) return undefined
  const cost = computeCost(charge.usage, prices)
  // The user's own prices hold for every kind of token.
  if (!charge.media || charge.prices || charge.factor === 0) return cost

  const rates = findRates(charge)?.media ?? {}
  for (const [kind, tokens = 0] of Object.entries(charge.media) as [MediaKind, number | undefined][]) {
    const rate = rates[kind]
    if (rate === undefined) return undefined
    // These tokens have been counted as text, so only the difference is added.
    const extra = (price: number, asText: number) => (tokens * (price * (charge.factor ?? 1) - asText)) / 1e6
    if (kind.endsWith('output')) {
      cost.output += extra(rate, prices.output)
    } else {
      cost.input += extra(rate, kind === 'audio_input' ? prices.input : (prices.cacheRead ?? prices.input))
      cost.inputUncached += extra(rates.audio_input ?? rate, prices.input)
    }
  }
  return cost
}

/** A cost that the host states replaces the total. The rates then only show what caching saved, if they are known. */
function billCharge(charge: Charge, findRates: FindRates): Cost | undefined {
  const cost = billAtRates(charge, findRates)
  const stated = charge.stated_usd
  if (stated === undefined) return cost
  if (!cost || cost.input > stated) return { input: 0, output: stated, inputUncached: 0 }
  return { ...cost, output: stated - cost.input }
}

/** What a call's charges cost together, or undefined if the cost of any of them is unknown. */
export function billCharges(charges: Charge[], findRates: FindRates): Cost | undefined {
  const sum: Cost = { input: 0, output: 0, inputUncached: 0 }
  for (const charge of charges) {
    const cost = billCharge(charge, findRates)
    if (!cost) return undefined
    sum.input += cost.input
    sum.output += cost.output
    sum.inputUncached += cost.inputUncached
  }
  return sum
}
