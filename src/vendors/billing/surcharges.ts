import type { TokenCounts } from '../models/cost'
import type { Service } from '../routing/service'

/** The regional premium began with Claude 4.5, Nova 2 and GPT-5.4. */
const HAS_REGIONAL_PREMIUM = /^(claude-(?!3|v\d|instant|sonnet-4$|opus-4(-1)?$)|nova-2-lite|gpt-(5\.[4-9]|[6-9]))/
const REGIONAL_PREMIUM = 1.1

/** What one model served, and how. */
export interface Serving extends Service {
  provider: string
  model: string
  usage: TokenCounts
  regional: boolean
  /** OpenRouter's suffix, such as `free`. */
  variant: string | undefined
}

const STANDARD_TIERS = new Set(['auto', 'default', 'standard', 'standard_only', 'on_demand', 'unspecified'])
const HALF_PRICE_PROVIDERS = new Set(['openai', 'azure', 'anthropic', 'bedrock', 'vertex', 'google', 'openrouter'])

/** Claude has no row, because its priority tier is capacity that is bought by contract. */
const PRIORITY_FACTORS: [RegExp, number][] = [
  [/^gpt-5\.5$/, 2.5],
  [/^gpt-(6[.-]|5\.6-|5(\.[12]|\.4(-mini)?)?$)/, 2],
  [/^gemini-(2\.5|3)/, 1.8],
]
const BEDROCK_PRIORITY_FACTOR = 1.75

function priceTier({ tier, provider, model, usage }: Serving): number | undefined {
  if (tier === undefined || STANDARD_TIERS.has(tier)) return 1
  if (tier === 'flex' || tier === 'batch') {
    if (provider === 'groq' && tier === 'flex') return 1
    // The Gemini API halves the price of a cache read on some models only.
    if (provider === 'google' && usage.cache_read_tokens > 0) return undefined
    return HALF_PRICE_PROVIDERS.has(provider) ? 0.5 : undefined
  }
  if (tier !== 'priority' && tier !== 'fast') return undefined
  if (provider === 'bedrock' && !/^(claude|gpt-\d)/.test(model)) return BEDROCK_PRIORITY_FACTOR
  return provider === 'bedrock' ? undefined : PRIORITY_FACTORS.find(([family]) => family.test(model))?.[1]
}

function priceSpeed({ speed, model }: Serving): number | undefined {
  if (speed === undefined || speed === 'standard') return 1
  return speed === 'fast' && model.startsWith('claude-') ? 2 : undefined
}

function priceRegion({ geo, regional, model }: Serving): number | undefined {
  if (geo === 'us' || regional) return HAS_REGIONAL_PREMIUM.test(model) ? REGIONAL_PREMIUM : 1
  return geo === undefined || geo === 'global' || geo === 'not_available' ? 1 : undefined
}

/** What a serving costs as a multiple of the list prices, or null where that is unknown. */
export function findPriceFactor(serving: Serving): number | null {
  if (serving.variant === 'free') return 0
  const tier = serving.variant === 'batch' ? 0.5 : priceTier(serving)
  const speed = priceSpeed(serving)
  const region = priceRegion(serving)
  return tier === undefined || speed === undefined || region === undefined ? null : tier * speed * region
}
