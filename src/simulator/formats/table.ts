import { resolveModel } from '../../models/table'
import type { Caching, ModelOverride, ModelSpec } from '../../models/types'
import type { Json } from '../json'
import { InvalidRequest, VendorRejection } from '../rejection'
import type { Bill, Prompt, ReadContext, Reply } from '../types'
import { readAnthropic } from './anthropic'
import { anthropicError, anthropicResponse } from './anthropic-response'
import { readOpenAiChat } from './openai-chat'
import { openAiChatResponse, openAiError } from './openai-chat-response'

interface FormatRow {
  /** The ways of caching that work through this format. */
  caching: Caching[]
  read(params: Json, context: ReadContext): Prompt
  respond(params: Json, bill: Bill, reply: Reply): unknown
  error(status: number, message: string, param?: string): unknown
}

const ROWS = {
  anthropic: { caching: ['markers'], read: readAnthropic, respond: anthropicResponse, error: anthropicError },
  'openai-chat': {
    caching: ['breakpoints', 'automatic'],
    read: readOpenAiChat,
    respond: openAiChatResponse,
    error: openAiError,
  },
} satisfies Record<string, FormatRow>

export type Format = keyof typeof ROWS
export type VendorResponse<F extends Format> = ReturnType<(typeof ROWS)[F]['respond']>

export const FORMATS: Record<Format, FormatRow> = ROWS

/** The terms of a request's model. One that is unknown, or foreign to the format, is served with no caching. */
export function specOf(format: Format, params: Json, models?: Record<string, ModelOverride>): ModelSpec {
  const id = params.model
  if (typeof id !== 'string') throw new InvalidRequest('model', 'Field required')
  const spec = resolveModel(id, models)?.spec
  if (spec && FORMATS[format].caching.includes(spec.caching)) return spec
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

/** An error in the shape that the format's vendor gives it. */
export const rejection = (format: Format, status: number, message: string, param?: string) =>
  new VendorRejection(status, message, FORMATS[format].error(status, message, param))

/** Runs `work`, and turns a reader's complaint into the vendor's 400. */
export function rejectingAs<T>(format: Format, work: () => T): T {
  try {
    return work()
  } catch (error) {
    throw error instanceof InvalidRequest ? rejection(format, 400, error.message, error.path) : error
  }
}

/** The response that the vendor would send with this bill. */
export const respond = <F extends Format>(format: F, params: object, bill: Bill, reply: Reply = {}) =>
  FORMATS[format].respond(params as Json, bill, reply) as VendorResponse<F>
