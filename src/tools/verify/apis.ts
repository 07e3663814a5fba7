import { asList, type Json } from '../../core/util/json'
import { anthropic } from '../../vendors/formats/anthropic'
import { openAiChat } from '../../vendors/formats/openai-chat'
import { openAiResponses } from '../../vendors/formats/openai-responses'
import type { Format } from '../../vendors/formats/shared/types'

export interface Vendor {
  keyVariable: string
  /** The vendor's SDK reads this too, so a key that is meant for a gateway goes to that gateway. */
  urlVariable: string
  defaultUrl: string
  buildHeaders(key: string): Record<string, string>
}

export const VENDORS: Record<'anthropic' | 'openai', Vendor> = {
  anthropic: {
    keyVariable: 'ANTHROPIC_API_KEY',
    urlVariable: 'ANTHROPIC_BASE_URL',
    defaultUrl: 'https://api.anthropic.com',
    buildHeaders: (key) => ({ 'x-api-key': key, 'anthropic-version': '2023-06-01' }),
  },
  openai: {
    keyVariable: 'OPENAI_API_KEY',
    urlVariable: 'OPENAI_BASE_URL',
    defaultUrl: 'https://api.openai.com/v1',
    buildHeaders: (key) => ({ authorization: `Bearer ${key}` }),
  },
}

/** A request, before it is put in the shape of one API. */
export interface Draft {
  /** The texts of the system prompt, a block each. */
  system: string[]
  turns: unknown[]
  maxOutput: number
  /** Whether the answer should hold a thinking block that can be sent back. */
  thinks?: boolean
}

/** How an application calls one API, before Garner edits anything. */
export interface Api {
  vendor: keyof typeof VENDORS
  format: Format
  /** Takes the base URL's path, with no slash at the end. */
  completePath(base: string): string
  build(model: string, draft: Draft): Json
  /** An answer as turns of the next request. Absent where the API cannot take thinking blocks back. */
  toTurns?(answer: Json): unknown[]
}

const toBlocks = (type: string, texts: string[]) => texts.map((text) => ({ type, text }))

/** A project may default to a faster tier, whose prices would break the stated maximum. */
const OPENAI_FIELDS = { service_tier: 'default', store: false }

/** A vendor's first API is its default. */
export const APIS = {
  messages: {
    vendor: 'anthropic',
    format: anthropic,
    completePath: (base) => `${base.replace(/\/v1$/, '')}/v1/messages`,
    // Every Claude model that binds thinking has it on by default.
    build: (model, { system, turns, maxOutput }) => ({
      model,
      max_tokens: maxOutput,
      system: toBlocks('text', system),
      messages: turns,
    }),
    toTurns: ({ content }) => [{ role: 'assistant', content }],
  },
  responses: {
    vendor: 'openai',
    format: openAiResponses,
    completePath: (base) => `${base}/responses`,
    build: (model, { system, turns, maxOutput, thinks }) => ({
      model,
      max_output_tokens: maxOutput,
      ...OPENAI_FIELDS,
      ...(thinks && { reasoning: { effort: 'medium' }, include: ['reasoning.encrypted_content'] }),
      input: [{ role: 'developer', content: toBlocks('input_text', system) }, ...turns],
    }),
    toTurns: ({ output }) => asList(output),
  },
  chat: {
    vendor: 'openai',
    format: openAiChat,
    completePath: (base) => `${base}/chat/completions`,
    build: (model, { system, turns, maxOutput }) => ({
      model,
      max_completion_tokens: maxOutput,
      ...OPENAI_FIELDS,
      messages: [{ role: 'system', content: toBlocks('text', system) }, ...turns],
    }),
  },
} satisfies Record<string, Api>

export type ApiName = keyof typeof APIS
