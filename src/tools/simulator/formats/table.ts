import { asObject, type Json } from '../../../core/util/json'
import { resolveModel } from '../../../vendors/models/table'
import type { Caching, ModelOverride, ModelSpec } from '../../../vendors/models/types'
import { badField } from '../rejection'
import type { Answer, Bill, Prompt, ReadContext } from '../types'
import { ANTHROPIC_FIELDS, readAnthropic } from './anthropic'
import { renderAnthropic, renderConverse } from './anthropic-response'
import { openConverse, readConverse } from './bedrock-converse'
import { openInvoke, readInvoke } from './bedrock-invoke'
import { GEMINI_FIELDS, openGemini, readGemini } from './gemini'
import { renderGemini } from './gemini-response'
import { CHAT_FIELDS, isOpenRouter, readOpenAiChat } from './openai-chat'
import { renderChat } from './openai-chat-response'
import { RESPONSES_FIELDS, readOpenAiResponses } from './openai-responses'
import { renderResponses } from './openai-responses-response'

interface FormatRow {
  /** The ways of caching that work through this format, for a model spelled this way. */
  caching(model: string): Caching[]
  /** Turns an SDK's params into the request that is sent, with the model's id in `model`. */
  open?(params: Json): Json
  read(request: Json, context: ReadContext): Prompt
  respond(request: Json, bill: Bill, reply: Answer): unknown
}

const markers = (): Caching[] => ['markers']

const ROWS = {
  anthropic: { caching: markers, read: readAnthropic, respond: renderAnthropic },
  'bedrock-invoke': { caching: markers, open: openInvoke, read: readInvoke, respond: renderAnthropic },
  'bedrock-converse': { caching: markers, open: openConverse, read: readConverse, respond: renderConverse },
  'openai-chat': {
    caching: (model) => (isOpenRouter(model) ? ['breakpoints', 'automatic', 'markers'] : ['breakpoints', 'automatic']),
    read: readOpenAiChat,
    respond: renderChat,
  },
  'openai-responses': {
    caching: () => ['breakpoints', 'automatic'],
    read: readOpenAiResponses,
    respond: renderResponses,
  },
  gemini: { caching: () => ['automatic'], open: openGemini, read: readGemini, respond: renderGemini },
} satisfies Record<string, FormatRow>

export type Format = keyof typeof ROWS
export type VendorResponse<F extends Format> = ReturnType<(typeof ROWS)[F]['respond']>

export const FORMATS: Record<Format, FormatRow> = ROWS

export const openRequest = (format: Format, params: object): Json =>
  FORMATS[format].open?.(asObject(params)) ?? asObject(params)

const KNOWN_FIELDS: Partial<Record<Format, ReadonlySet<string>>> = {
  anthropic: ANTHROPIC_FIELDS,
  'openai-chat': CHAT_FIELDS,
  'openai-responses': RESPONSES_FIELDS,
  gemini: new Set([...GEMINI_FIELDS, 'config']),
}

/** The fields at the top of an SDK's params that the format's own vendor would refuse. */
export const listUnknownFields = (format: Format, params: Json) =>
  Object.keys(params).filter((name) => KNOWN_FIELDS[format]?.has(name) === false)

const BEDROCK_MIN_TOKENS: Record<string, number> = { 'claude-opus-4-7': 4096 }
/** Claude models that Bedrock serves with no prompt caching. */
const BEDROCK_UNCACHED = /claude-(instant|v2|3-haiku|3-sonnet|3-opus|3-5-sonnet-20240620)/

/** The terms of a request's model. One that is unknown, or foreign to the format, is served with no caching. */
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
  return {
    id,
    vendor: 'openai',
    minTokens: 0,
    longLifetime: true,
    prices: [],
    ...spec,
    caching: 'none',
    bindsThinking: false,
  }
}

/** The body that the vendor would send with this bill. */
export const respond = <F extends Format>(format: F, params: object, bill: Bill, reply: Answer = {}) =>
  FORMATS[format].respond(openRequest(format, params), bill, reply) as VendorResponse<F>
