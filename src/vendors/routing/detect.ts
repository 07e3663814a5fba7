import type { Json } from '../../core/util/json'
import { bedrockRefusesMarkers } from '../formats/shared/claude'
import type { Format } from '../formats/shared/types'
import { deriveCacheRules } from '../models/rules'
import { parseModelId } from '../models/spelling'
import { assumeCautiousSpec, type ResolvedModel, resolveModel } from '../models/table'
import type { CacheRules, Caching, ModelOverride, ModelSpec } from '../models/types'
import { isRegional, readService, type Service } from './service'
import { detectShape, findProviderByUrl, type Shape } from './shape'

/** The name of a provider or a model that nothing shows. */
export const UNKNOWN = 'unknown'

/** A request's provider, model and format, with the cache rules and prices that apply. */
export interface Route extends ResolvedModel {
  adapter: Format
  provider: string
  model: string
  /** The model id exactly as it was sent. */
  sentModel: string
  rules: CacheRules
  takesCacheKey: boolean
  /** Set where the id may be an alias, such as an Azure deployment. Garner learns its model from the answers. */
  deployment?: string
  /** The vendor holds part of the prompt, so the request goes out as it is, and its usage says nothing of its size. */
  hidesPrompt?: boolean
  terms: Terms
}

/** What the request and the options say of a call's price. Where the answer says otherwise, the answer counts. */
interface Terms {
  asked: Service
  regional: boolean
  /** OpenRouter's suffix, such as `free`. */
  variant: string | undefined
  models: Record<string, ModelOverride>
}

/** The provider behind a model id, and the model too where the id does not show it. */
export type ProviderEntry = string | { provider: string; model?: string }

/** The providers that options may name. `gemini` is another spelling of `google`. */
// biome-ignore format: one list
export const PROVIDERS = ['anthropic', 'bedrock', 'vertex', 'openai', 'azure', 'google', 'gemini', 'deepseek', 'openrouter', 'xai', 'mistral', 'groq', 'local']

export interface RouteHints {
  models: Record<string, ModelOverride>
  /** By the model id that is sent. */
  providerMap: Record<string, ProviderEntry>
  /** For an id that names no provider. */
  defaultProvider: string | undefined
  /** The call's own option, which beats all else. */
  provider: ProviderEntry | undefined
  /** What responses have named as the model behind a route's `deployment`. */
  namedModels: { get(deployment: string): string | undefined }
  /** Set for a call through `fetch`, whose request is then the HTTP body. */
  url: URL | undefined
}

/** Platforms that accept a vendor's own model ids. With one as `defaultProvider`, such an id goes to it. */
const RESELLERS: Record<string, string[]> = { openai: ['azure'], anthropic: ['vertex'], google: ['vertex'] }
const CLAUDE_PROVIDERS = new Set(['anthropic', 'bedrock', 'vertex'])

/** What the options say of this id. The call's provider keeps the map's model unless it names its own. */
function findEntry(id: string, { provider, providerMap = {} }: RouteHints): { provider?: string; model?: string } {
  if (provider === undefined && !Object.hasOwn(providerMap, id)) return {}
  const asEntry = (entry: ProviderEntry | undefined) => (typeof entry === 'string' ? { provider: entry } : entry)
  return { ...asEntry(Object.hasOwn(providerMap, id) ? providerMap[id] : undefined), ...asEntry(provider) }
}

/** The provider that the id's spelling or its model's vendor suggests. */
function guessProvider(id: string, spec: ModelSpec | undefined, fallback: string | undefined): string | undefined {
  const { platform } = parseModelId(id)
  // Many hosts serve this open model under one name.
  if (spec?.vendor === 'groq' && platform !== 'bedrock') return fallback ?? 'groq'
  if (platform || !spec) return platform ?? fallback
  if (fallback && RESELLERS[spec.vendor]?.includes(fallback)) return fallback
  return spec.vendor === 'amazon' ? 'bedrock' : spec.vendor
}

interface Identity extends ResolvedModel {
  provider: string
  deployment?: string
}

function identify({ id, format, provider: shownByFormat }: Shape, hints: RouteHints): Identity {
  const { models, url, defaultProvider } = hints
  const entry = findEntry(id, hints)
  const stated = resolveModel(entry.model ?? id, models)
  const shown = entry.provider ?? (url && findProviderByUrl(url)) ?? shownByFormat
  const fallback = format.chooseDefaultProvider?.(defaultProvider) ?? defaultProvider
  const supposed = shown ?? guessProvider(id, stated?.spec, fallback)
  // An Azure deployment may be named after one model and run another.
  const isAlias = supposed === 'azure' && !format.idProvesModel && !stated?.override
  const isProven = entry.model !== undefined || (stated !== undefined && !isAlias)
  const named = isProven ? undefined : hints.namedModels?.get(id)
  const resolved = isProven ? stated : named === undefined ? undefined : resolveModel(named, models)
  const found = supposed ?? (resolved && guessProvider(named ?? id, resolved.spec, undefined)) ?? UNKNOWN

  const provider = found === 'gemini' ? 'google' : found
  const vendor = format.vendor ?? (CLAUDE_PROVIDERS.has(provider) ? 'anthropic' : 'openai')
  const caching = vendor === 'anthropic' ? 'none' : 'automatic'
  const spec = resolved?.spec ?? assumeCautiousSpec(entry.model ?? named ?? id, vendor, caching)
  const identity: Identity = { spec, known: resolved?.known ?? false, provider }
  if (resolved?.override) identity.override = resolved.override
  if (!isProven) identity.deployment = id
  return identity
}

const isOpenAi = (provider: string) => provider === 'openai' || provider === 'azure'

/** A model's markers are sent only to a provider that is known to take them, or where the user has said so. */
function chooseCaching({ spec, provider, override }: Identity, adapter: Format): Caching {
  if (provider === UNKNOWN) return 'none'
  const takesMarkers = CLAUDE_PROVIDERS.has(provider) || provider === 'azure' || provider === 'openrouter'
  const isRefused = spec.caching === 'markers' ? !takesMarkers : spec.caching === 'breakpoints' && !isOpenAi(provider)
  const caching = isRefused && !override?.caching ? 'automatic' : spec.caching
  return adapter.caching.includes(caching) ? caching : 'none'
}

function takesKey(request: Json, format: Format, { spec, provider, deployment }: Identity, hints: RouteHints): boolean {
  if (!format.takesCacheKey) return false
  // A stored response may be continued by id. Garner can't give that request the same key, so it would miss the cache.
  if (format.mayBeContinued?.(request)) return false
  // Only Mistral's own host is known to take the key, and only over HTTP: its SDK uses other field names.
  if (provider === 'mistral') return hints.url !== undefined && findProviderByUrl(hints.url) === 'mistral'
  const isUnproven = deployment !== undefined && hints.namedModels?.get(deployment) === undefined
  return isOpenAi(provider) && !isUnproven && spec.vendor === 'openai' && /^(gpt-(?!oss)|o\d)/.test(spec.id)
}

/** No vendor has a longer id or one with control characters, and the service would refuse events that named it. */
const mayBeModel = (id: string) => id.length <= 512 && !/[\p{Cc}\p{Cs}]/u.test(id)

function readTerms(request: Json, id: string, hints: RouteHints): Terms {
  const sent = parseModelId(id)
  // The map may name the profile behind an opaque ARN.
  const spelling = sent.name.startsWith('arn:') ? parseModelId(findEntry(id, hints).model ?? id) : sent
  return {
    asked: readService(request),
    regional: isRegional(spelling, hints.url),
    variant: sent.platform === 'openrouter' ? sent.variant : undefined,
    models: hints.models,
  }
}

/** Undefined where the format is unknown. A request whose provider is unknown is counted, but never edited. */
export function detect(request: Json, hints: RouteHints): Route | undefined {
  const shape = detectShape(request, hints.url)
  const identity = shape && mayBeModel(shape.id) && identify(shape, hints)
  if (!shape || !identity) return undefined
  const { spec, known, override, provider } = identity
  const { format, id, isAmbiguous } = shape
  const destination = { spec, known, override, provider, id, isAmbiguous, viaFetch: hints.url !== undefined }
  const adapter = format.chooseVariant ? format.chooseVariant(destination) : format
  if (!adapter) return undefined
  const hidesPrompt = adapter.hidesPrompt?.(request) ?? false
  const refusesMarkers = !identity.override?.caching && bedrockRefusesMarkers(id)
  const caching = hidesPrompt || refusesMarkers ? 'none' : chooseCaching(identity, adapter)
  // On Node 20, an object that opens with a spread and then gains fields is slow to make and slow to read.
  return {
    adapter,
    ...identity,
    model: spec.id,
    sentModel: id,
    rules: deriveCacheRules(caching === spec.caching ? spec : { ...spec, caching }, adapter.takesLong),
    takesCacheKey: caching === 'automatic' && takesKey(request, adapter, identity, hints),
    hidesPrompt,
    terms: readTerms(request, id, hints),
  }
}
