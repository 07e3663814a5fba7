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
}

export interface RouteHints {
  models: Record<string, ModelOverride>
}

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
