import { cacheRules } from '../models/rules'
import { type ResolvedModel, resolveModel } from '../models/table'
import type { CacheRules, ModelOverride } from '../models/types'
import { anthropic } from './anthropic'
import { type Json, listOf, objectOf } from './json'
import { openAiChat } from './openai-chat'
import type { Adapter } from './types'

/** Where a request is going, and on what terms. */
export interface Route extends ResolvedModel {
  adapter: Adapter
  provider: string
  model: string
  rules: CacheRules
  takesCacheKey: boolean
  /** The id that was sent, where it does not prove the model. The model that a response names is remembered under it. */
  deployment?: string
}

/** The provider behind a model id, and the model too where the id does not show it. */
export type ProviderEntry = string | { provider: string; model?: string }

/** The providers that options may name. */
export const PROVIDERS = ['anthropic', 'openai']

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

/** Whether a URL's path is one at which some format generates. Token counts and the like are not. */
export const isGenerationPath = (path: string) => /\/(messages|chat\/completions)$/.test(path)

/** Claude is also served in OpenAI's format, by hosts that may refuse its markers. */
function isChatShaped(request: Json): boolean {
  return (
    request.max_completion_tokens !== undefined ||
    request.response_format !== undefined ||
    objectOf(listOf(request.tools)[0]).type === 'function' ||
    ['system', 'developer'].includes(String(objectOf(listOf(request.messages)[0]).role)) ||
    listOf(request.messages).some((message) => objectOf(message).role === 'tool')
  )
}

/** Undefined where the provider or the format is unknown. */
export function detect(request: Json, { models }: RouteHints): Route | undefined {
  if (typeof request.model !== 'string' || !Array.isArray(request.messages)) return undefined
  const resolved = resolveModel(request.model, models)
  if (!resolved) return undefined
  const { spec } = resolved
  const adapter = spec.vendor === 'anthropic' && !isChatShaped(request) ? anthropic : openAiChat
  const caching = adapter.caching.includes(spec.caching) ? spec.caching : 'none'
  const rules = cacheRules({ ...spec, caching }, adapter.takesLong)
  const takesCacheKey = spec.vendor === 'openai' && caching === 'automatic' && /^(gpt-|o\d)/.test(spec.id)
  return { ...resolved, adapter, provider: spec.vendor, model: spec.id, rules, takesCacheKey }
}
