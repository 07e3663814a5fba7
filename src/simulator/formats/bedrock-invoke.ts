import { isObject, type Json, omit } from '../json'
import { cachingDenied, InvalidRequest, UNKNOWN_FIELD } from '../rejection'
import type { Prompt, ReadContext } from '../types'
import { readAnthropic } from './anthropic'

function parsed(body: unknown): unknown {
  try {
    if (body instanceof Uint8Array) return JSON.parse(new TextDecoder().decode(body))
    return typeof body === 'string' ? JSON.parse(body) : body
  } catch {
    return undefined
  }
}

/** The Anthropic request in `body`. Params with no `body` are taken to be that request, beside `modelId`. */
export function invokeBody(params: Json): Json {
  const body = params.body === undefined ? params : parsed(params.body)
  if (!isObject(body)) throw new InvalidRequest('body', 'Malformed input request. Expected a JSON object.')
  return body
}

export function openInvoke(params: Json): Json {
  const body = invokeBody(params)
  const stray = params.body !== undefined && ['model', 'stream'].find((name) => name in body)
  if (stray) throw new InvalidRequest(stray, UNKNOWN_FIELD)
  return { ...omit(body, 'modelId'), model: params.modelId ?? params.model }
}

export function readInvoke(request: Json, context: ReadContext): Prompt {
  if (request.cache_control !== undefined) throw new InvalidRequest('cache_control', UNKNOWN_FIELD)
  if (request.anthropic_version === undefined) throw new InvalidRequest('anthropic_version', 'Field required')
  const prompt = readAnthropic(omit(request, 'anthropic_version', 'anthropic_beta'), context)
  const isUncached = context.spec.vendor === 'anthropic' && context.spec.caching === 'none'
  if (isUncached && prompt.blocks.some(({ marker }) => marker)) throw cachingDenied('cache_control')
  return prompt
}
