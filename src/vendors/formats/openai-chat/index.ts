import { asList, asObject, asObjects, type Json } from '../../../core/util/json'
import { anthropic } from '../anthropic'
import { type AnswerPart, isNormalStop, readChoicesEnding, readTypedPart, summarize } from '../shared/answers'
import { writeCacheControl } from '../shared/claude'
import { hasMessages, isChatShaped, isClaudeOrChat } from '../shared/messages'
import { BREAKPOINT_MARKER, breakpointDialect, writeOpenAi } from '../shared/openai-caching'
import type { Destination, Format } from '../shared/types'
import { countOpenAiTokens } from '../shared/usage'
import { read } from './prompt'

const DIALECT = breakpointDialect('text')

/** Claude takes system messages too, to set the effort or to give a passing instruction. */
const hasClaudeFields = (request: Json, messages: Json[]) =>
  (request.output_config ?? request.stop_sequences ?? request.betas) !== undefined ||
  messages.some((message) => (message.output_config ?? message.clear_at) !== undefined)

/** Plain messages are valid for Claude too, and then only the model tells the two formats apart. */
function matchesParams(params: Json): boolean | 'ambiguous' {
  const messages = asObjects(params.messages)
  if (!hasMessages(params) || !isClaudeOrChat(params, messages)) return false
  if (isChatShaped(params, messages)) return true
  return (messages[0]?.role === 'system' && !hasClaudeFields(params, messages)) || 'ambiguous'
}

function chooseVariant({ spec, provider, override, isAmbiguous }: Destination): Format {
  const isClaude = spec.vendor === 'anthropic'
  // Only OpenRouter is known to pass Claude's markers on. Other hosts that serve Claude in this format may refuse them.
  if (provider === 'openrouter') return isClaude || override?.caching === 'markers' ? withClaudeMarkers : openAiChat
  return isClaude && isAmbiguous ? anthropic : openAiChat
}

/** OpenRouter maps its upstream's endings onto a few of its own, and passes the original on beside it. */
function isFinishedChoice({ finish_reason, finishReason, native_finish_reason: upstream, error }: Json): boolean {
  const isNormalUpstream = upstream == null || upstream === 'completed' || isNormalStop(upstream)
  return !error && isNormalUpstream && isNormalStop(finish_reason ?? finishReason)
}

function readParts(choice: Json): AnswerPart[] {
  const { content, refusal, audio, tool_calls, toolCalls, function_call } = asObject(choice.message)
  if (refusal || audio) return [undefined]
  const parts = typeof content === 'string' ? [{ text: content }] : asObjects(content).map(readTypedPart)
  return function_call || asObjects(tool_calls ?? toolCalls).length > 0 ? [...parts, 'tool'] : parts
}

/** OpenAI's Chat Completions, which most other hosts copy and add fields of their own to. */
export const openAiChat: Format = {
  format: 'openai-chat',
  paths: [[/\/deployments\/([^/]+)\/chat\/completions$/, 'azure'], [/\/chat\/completions$/]],
  modelField: 'model',
  holdsPrompt: hasMessages,
  matchesParams,
  chooseVariant,

  caching: ['breakpoints', 'automatic'],
  // The types allow 12h on a Chat breakpoint, but nothing says that the server does, and usage would not show it.
  takesLong: false,
  takesCacheKey: true,
  marker: BREAKPOINT_MARKER,
  read,
  write: (request, edits, rules) => writeOpenAi(request, edits, rules, DIALECT),

  // Groq keeps a stream's usage under a field of its own, and Moonshot in the last choice.
  findNestedUsage: (event) => asObject(event.x_groq).usage ?? asObject(asList(event.choices)[0]).usage,
  countTokens: countOpenAiTokens,
  readEnding: (event) => readChoicesEnding(event.choices),
  readContent: ({ choices }) =>
    Array.isArray(choices)
      ? summarize(asObjects(choices).every(isFinishedChoice), asObjects(choices).map(readParts))
      : undefined,

  memo: {
    findSettings: (request) => [request.extra_body],
    // biome-ignore format: one list
    statefulFields: [
      'web_search_options', 'search_parameters', 'enable_search', 'plugins', 'data_sources', 'store', 'store_messages',
      'thread_id', 'conversation_id', 'conversationId', 'deferred',
    ],
    outputLimits: ['max_tokens', 'max_completion_tokens'],
    asksForVariety: ({ n, top_p }) => Number(n) > 1 || top_p != null,
  },
  thoughts: {
    conversation: 'messages',
    holders: ['choices', 'message', 'delta', 'reasoning_details', 'thinking_blocks'],
    types: [['reasoning.encrypted', ['data']]],
    areBorrowed: true,
  },
}

/** Claude through OpenRouter, which passes on `cache_control` and may drop its TTL. */
const withClaudeMarkers: Format = { ...openAiChat, caching: ['markers'], write: writeCacheControl }
