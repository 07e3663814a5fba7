import { isObject, type Json, omit, tryParseJson } from '../../../core/util/json'
import { badField, cachingDenied, UNKNOWN_FIELD } from '../rejection'
import type { Prompt, ReadContext } from '../types'
import { readAnthropic } from './anthropic'

function parseBody(body: unknown): unknown {
  if (body instanceof Uint8Array) return tryParseJson(new TextDecoder().decode(body))
  return typeof body === 'string' ? tryParseJson(body) : body
}

/** The Anthropic request in `body`. Params with no `body` are taken to be that request, beside `modelId`. */
export function readInvokeBody(params: Json): Json {
  const body = params.body === undefined ? params : parseBody(params.body)
  if (!isObject(body)) throw badField('body', 'Malformed input request. Expected a JSON object.')
  return body
}

export function openInvoke(params: Json): Json {
  const body = readInvokeBody(params)
  const stray = params.body !== undefined && ['model', 'stream'].find((name) => name in body)
  if (stray) throw badField(stray, UNKNOWN_FIELD)
  return { ...omit(body, 'modelId'), model: params.modelId ?? params.model }
}

export function readInvoke(request: Json, context: ReadContext): Prompt {
  if (request.cache_control !== undefined) throw badField('cache_control', UNKNOWN_FIELD)
  if (request.anthropic_version === undefined) throw badField('anthropic_version', 'Field required')
  const prompt = readAnthropic(omit(request, 'anthropic_version', 'anthropic_beta'), context)
  const isUncached = context.spec.vendor === 'anthropic' && context.spec.caching === 'none'
  if (isUncached && prompt.blocks.some(({ marker }) => marker)) throw cachingDenied('cache_control')
  return prompt
}
