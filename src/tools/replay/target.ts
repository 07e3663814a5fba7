import { isObject, type Json } from '../../core/util/json'
import { stripMarkers } from '../../vendors/formats/strip-markers'
import { parseModelId } from '../../vendors/models/spelling'
import { resolveModel } from '../../vendors/models/table'
import type { ModelSpec } from '../../vendors/models/types'
import { detect, type ProviderEntry, type Route, UNKNOWN } from '../../vendors/routing/detect'
import { detectShape } from '../../vendors/routing/shape'
import type { Format } from '../simulator'
import { checkPriced } from './pricing'
import { badOption, noPrice, Skip } from './problems'

/** A request, with its format and its model's terms. */
export interface Target {
  params: Json
  format: Format
  route: Route
  /** Set where the log knows more of the provider than the request shows. */
  provider?: ProviderEntry | undefined
}

const NO_HINTS = {
  models: {},
  providerMap: {},
  defaultProvider: undefined,
  provider: undefined,
  namedModels: new Map<string, string>(),
  url: undefined,
}

const FORMAT_NAMES: Record<Format, string> = {
  anthropic: 'an Anthropic Messages',
  'bedrock-invoke': 'a Bedrock InvokeModel',
  'bedrock-converse': 'a Bedrock Converse',
  'openai-chat': 'a Chat Completions',
  'openai-responses': 'an OpenAI Responses',
  gemini: 'a Gemini',
}

/** The formats in which a model is called, the usual one first. */
export function listFormats(id: string, { vendor, caching }: ModelSpec): [Format, ...Format[]] {
  const { platform } = parseModelId(id)
  if (platform === 'openrouter') return ['openai-chat']
  if (vendor === 'amazon') return ['bedrock-converse']
  if (vendor === 'google') return ['gemini', 'openai-chat']
  if (vendor === 'anthropic') return ['anthropic', 'bedrock-converse', 'bedrock-invoke']
  return caching === 'breakpoints' ? ['openai-responses', 'openai-chat'] : ['openai-chat', 'openai-responses']
}

/** Gives the rules and prices of the model that `--model` names, or throws if it is unknown. */
export async function checkModel(model: string): Promise<ModelSpec> {
  const route = detect({ model, messages: [] }, NO_HINTS)
  const advice = 'Give an id such as claude-sonnet-4-6'
  if (!route || !resolveModel(model)) throw badOption(`--model ${model} is unknown. ${advice}`)
  await checkPriced(route).catch(() => {
    throw badOption(`--model ${model} is unknown: Garner has no price for it. ${advice}`)
  })
  return route.spec
}

/** Whether `callerMarkers: 'replace'` would find something to drop. */
export function hasMarkers({ params, route: { adapter, rules } }: Target): boolean {
  if (rules.caching !== 'markers' && rules.caching !== 'breakpoints') return false
  try {
    const request = adapter.envelope?.open(params) ?? params
    return stripMarkers(request) !== request
  } catch {
    // A request that can't be read is refused when it is billed, with the vendor's reason.
    return false
  }
}

/** A log has no URL, so the format is found from the request's own fields. */
export function resolveTarget(
  request: Json,
  model: string | undefined,
  line: number,
  provider?: ProviderEntry,
): Target {
  const field = request.modelId == null ? 'model' : 'modelId'
  const params = { ...request, ...(model !== undefined && { [field]: model }) }
  if (field === 'modelId' && isObject(params.body)) params.body = JSON.stringify(params.body)
  const shape = detectShape(params, undefined)
  if (!shape) {
    const lacksModel = !params[field] && detectShape({ ...params, model: 'any' }, undefined)
    throw new Skip(
      lacksModel ? 'its request names no model, so give --model' : 'its request is in no format that Garner reads',
    )
  }
  const route = detect(params, { ...NO_HINTS, provider })
  if ((!route || route.provider === UNKNOWN) && model === undefined) throw noPrice(shape.id)
  // Only InvokeModel has no route for a model that is known.
  const format = (route?.adapter.format ?? 'bedrock-invoke') as Format
  if (!route || (model !== undefined && !listFormats(model, route.spec).includes(format))) {
    throw badOption(`--model ${model} does not suit line ${line}, which is ${FORMAT_NAMES[format]} request`)
  }
  return { params, format, route, provider }
}
