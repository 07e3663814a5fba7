import { pricesAt, promptTokens, scaled, type TokenCounts } from '../models/cost'
import type { Spelling } from '../models/spelling'
import type { ModelOverride, ModelSpec, Prices } from '../models/types'
import type { Json } from './json'

/** Bedrock's regional premium began with Claude 4.5 and Nova 2. */
const hasRegionalPremium = ({ id }: ModelSpec) => /^(claude-(?!3|sonnet-4$|opus-4(-1)?$)|nova-2)/.test(id)

/** What this request costs, as a multiple of the table's prices. */
export function priceFactorOf(request: Json, { name, platform, variant }: Spelling, spec: ModelSpec): number {
  // An opaque ARN does not show whether its profile is regional.
  if (name.startsWith('arn:')) return 1
  if (platform === 'bedrock') return variant !== 'global' && hasRegionalPremium(spec) ? 1.1 : 1
  if (platform === 'openrouter') return variant === 'free' ? 0 : variant === 'batch' ? 0.5 : 1
  if (spec.vendor === 'anthropic')
    return (request.inference_geo === 'us' ? 1.1 : 1) * (request.speed === 'fast' ? 2 : 1)
  return spec.vendor === 'openai' && request.service_tier === 'flex' ? 0.5 : 1
}

/** The model's prices times the factor, where they depend on neither the time nor the prompt's length. */
export function flatPrices({ prices: [period, later] }: ModelSpec, factor: number): Prices | undefined {
  if (factor === 0) return { input: 0, output: 0 }
  return period && !later && !period.above && !period.peak ? scaled(period, factor) : undefined
}

/** The prices that an event must carry, because its provider and model alone would give others. */
export function eventPrices(
  route: { spec: ModelSpec; override?: ModelOverride; priceFactor?: number },
  atMs: number,
  usage: TokenCounts | null,
): Prices | undefined {
  const { spec, override, priceFactor = 1 } = route
  if (override?.prices || priceFactor === 1 || !usage) return override?.prices
  const listed = pricesAt(spec, atMs, promptTokens(usage))
  return listed && scaled(listed, priceFactor)
}
