import type { calcPrice, ModelPrice } from '@pydantic/genai-prices'
import { attempt } from '../../core/util/guard'
import { toCanonicalId } from './spelling'
import { resolveModel } from './table'
import type { Rates } from './types'

/** The catalogue's names for providers, where they are not Garner's. */
const CATALOGUE_NAMES = new Map([
  ['bedrock', 'aws'],
  ['vertex', 'google'],
  ['xai', 'x-ai'],
])

/** These hosts charge the maker's list price for a closed model, so it is looked up under the maker. */
const RESELLERS = new Set(['bedrock', 'vertex', 'azure', 'openrouter', 'unknown'])
const CLOSED_MODEL_VENDORS = new Set<unknown>(['anthropic', 'openai', 'google'])

function findSeller(provider: string, model: string): string {
  const vendor = resolveModel(model)?.spec.vendor
  if (vendor && RESELLERS.has(provider) && CLOSED_MODEL_VENDORS.has(vendor)) return vendor
  return CATALOGUE_NAMES.get(provider) ?? provider
}

export type PriceLookup = (provider: string, model: string, atMs: number, tokens: number) => Rates | undefined

function pickTierPrice(price: ModelPrice[string], tokens: number): number | undefined {
  if (typeof price !== 'object') return price
  return price.tiers.findLast(({ start }) => tokens > start)?.price ?? price.base
}

const toBareName = (id: string) => toCanonicalId(id.replace(/^regional\./, '')).replace(/[^a-z\d]/g, '')

function lookUp(
  calculate: typeof calcPrice,
  ...[provider, model, atMs, tokens]: Parameters<PriceLookup>
): Rates | undefined {
  const options = { providerId: findSeller(provider, model), timestamp: new Date(atMs) }
  if (options.providerId === 'unknown') return undefined
  const found = calculate({}, model, options)
  if (!found) return undefined
  // The catalogue matches many ids by how they start, which would give a new model its predecessor's price.
  const isLoose = calculate({}, `${model}-other`, options)?.model.id === found.model.id
  if (isLoose && !toBareName(model).endsWith(toBareName(found.model.id))) return undefined

  const at = (name: string) => pickTierPrice(found.model_price[name], tokens)
  const [input, output] = [at('input_mtok'), at('output_mtok')]
  if (input === undefined || output === undefined) return undefined
  const cacheRead = at('cache_read_mtok') ?? input
  const cacheWrite = at('cache_write_mtok') ?? input
  const cacheWriteLong = at('cache_write_1h_mtok')
  // Gemini bills audio input as text unless it lists a rate for it.
  const isAudioText = options.providerId === 'google' && at('input_audio_mtok') === undefined
  const media = {
    audio_input: isAudioText ? input : at('input_audio_mtok'),
    audio_cache_read: isAudioText ? cacheRead : at('cache_audio_read_mtok'),
    audio_output: at('output_audio_mtok'),
    image_output: at('output_image_mtok'),
    video_output: at('output_video_mtok'),
  }
  const unknownFor: Rates['unknownFor'] = cacheWriteLong === undefined ? ['cache_write_long_tokens'] : []
  return { input, output, cacheRead, cacheWrite, cacheWriteLong, media, unknownFor }
}

/** Prices for models that the table lacks. The catalogue is large, so it loads only when asked for. */
export async function loadLongTail(): Promise<PriceLookup> {
  const { calcPrice: calculate } = await import('@pydantic/genai-prices')
  return (...query) => attempt(() => lookUp(calculate, ...query))
}
