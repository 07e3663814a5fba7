import { asObject, type Json } from '../../../core/util/json'
import { resolveModel } from '../../../vendors/models/table'
import type { Caching, ModelOverride, ModelSpec } from '../../../vendors/models/types'
import { badField } from '../rejection'
import type { Prompt, ReadContext } from '../types'
import { ANTHROPIC_FIELDS, readAnthropic } from './anthropic'
import { openConverse, readConverse } from './bedrock-converse'
import { openInvoke, readInvoke } from './bedrock-invoke'
import { GEMINI_FIELDS, openGemini, readGemini } from './gemini'
import { CHAT_FIELDS, isOpenRouter, readOpenAiChat } from './openai-chat'
import { RESPONSES_FIELDS, readOpenAiResponses } from './openai-responses'

interface FormatRow {
  /** The kinds of caching that work through this format. The model's id can show a gateway that adds one. */
  caching(model: string): Caching[]
  /** Turns an SDK's params into the request that is sent, with the model's id in `model`. */
  open?(params: Json): Json
  read(request: Json, context: ReadContext): Prompt
  /** The top-level fields that the vendor accepts, where they are listed. */
  fields?: ReadonlySet<string>
}

const markers = (): Caching[] => ['markers']

export type Format = 'anthropic' | 'bedrock-invoke' | 'bedrock-converse' | 'openai-chat' | 'openai-responses' | 'gemini'

export const FORMATS: Record<Format, FormatRow> = {
  anthropic: { caching: markers, read: readAnthropic, fields: ANTHROPIC_FIELDS },
  'bedrock-invoke': { caching: markers, open: openInvoke, read: readInvoke },
  'bedrock-converse': { caching: markers, open: openConverse, read: readConverse },
  'openai-chat': {
    caching: (model) => (isOpenRouter(model) ? ['breakpoints', 'automatic', 'markers'] : ['breakpoints', 'automatic']),
    read: readOpenAiChat,
    fields: CHAT_FIELDS,
  },
  'openai-responses': {
    caching: () => ['breakpoints', 'automatic'],
    read: readOpenAiResponses,
    fields: RESPONSES_FIELDS,
  },
  gemini: {
    caching: () => ['automatic'],
    open: openGemini,
    read: readGemini,
    fields: new Set([...GEMINI_FIELDS, 'config']),
  },
}

export const openRequest = (format: Format, params: object): Json =>
  FORMATS[format].open?.(asObject(params)) ?? asObject(params)

/** The fields at the top of an SDK's params that the format's own vendor would refuse. */
export const listUnknownFields = (format: Format, params: Json) =>
  Object.keys(params).filter((name) => FORMATS[format].fields?.has(name) === false)

const BEDROCK_MIN_TOKENS: Record<string, number> = { 'claude-opus-4-7': 4096 }
/** Claude models that Bedrock serves with no prompt caching. */
const BEDROCK_UNCACHED = /claude-(instant|v2|3-haiku|3-sonnet|3-opus|3-5-sonnet-20240620)/

/** The terms of a request's model. A model that is unknown, or that this format can't cache, gets no caching. */
export function resolveSpec(format: Format, params: Json, models?: Record<string, ModelOverride>): ModelSpec {
  const id = params.model
  if (typeof id !== 'string') throw badField('model', 'Field required')
  const resolved = resolveModel(id, models)
  const spec = resolved?.spec
  const isUncached = format.startsWith('bedrock') && BEDROCK_UNCACHED.test(id)
  if (spec && !isUncached && FORMATS[format].caching(id).includes(spec.caching)) {
    const minTokens = format.startsWith('bedrock') && !resolved.override && BEDROCK_MIN_TOKENS[spec.id]
    return minTokens ? { ...spec, minTokens } : spec
  }
  const served = spec ?? { id, vendor: 'openai', minTokens: 0, longLifetime: true, prices: [] }
  return { ...served, caching: 'none', bindsThinking: false }
}
