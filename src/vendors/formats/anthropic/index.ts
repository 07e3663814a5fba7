import { asCount, asList, asObject, asObjects, type Json } from '../../../core/util/json'
import type { TokenCounts } from '../../models/cost'
import { isNormalStop, readTypedPart, summarize } from '../shared/answers'
import { CACHE_CONTROL, MENTIONS_CACHING, writeCacheControl } from '../shared/claude'
import { hasMessages, isChatShaped, isClaudeOrChat, WANTS_STRING } from '../shared/messages'
import type { Format } from '../shared/types'
import { firstCount, toCounts } from '../shared/usage'
import { pings } from './pings'
import { read } from './prompt'

/** Params with no field that only Claude has are left to Chat Completions, which hands them back for a Claude model. */
function matchesParams(params: Json): boolean {
  const hasOwnField = (params.system ?? asObject(asList(params.tools)[0]).input_schema) !== undefined
  if (!hasOwnField || !hasMessages(params)) return false
  const messages = asObjects(params.messages)
  return isClaudeOrChat(params, messages) && !isChatShaped(params, messages)
}

/**
 * Claude's input leaves out what was read and written. A stream's counts only grow, so a later event replaces only
 * those that it states above 0.
 */
function countTokens(usage: Json, soFar: TokenCounts | null): TokenCounts | undefined {
  if (asCount(usage.input_tokens) === undefined && !soFar) return undefined
  return toCounts(
    firstCount(usage.input_tokens, soFar?.input_tokens),
    firstCount(usage.output_tokens, soFar?.output_tokens),
    firstCount(usage.cache_read_input_tokens, soFar?.cache_read_tokens),
    firstCount(usage.cache_creation_input_tokens, soFar?.cache_write_tokens),
    firstCount(asObject(usage.cache_creation).ephemeral_1h_input_tokens, soFar?.cache_write_long_tokens),
  )
}

/** Anthropic's Messages API, which Vertex, Azure and other hosts also serve. */
export const anthropic: Format = {
  format: 'anthropic',
  paths: [[/\/messages$/], [/\/anthropic\/models\/(?!count-tokens)([^/]+):(?:rawPredict|streamRawPredict)$/, 'vertex']],
  modelField: 'model',
  holdsPrompt: hasMessages,
  matchesParams,
  vendor: 'anthropic',
  idProvesModel: true,

  caching: ['markers', 'automatic'],
  takesLong: true,
  marker: {
    name: CACHE_CONTROL.name,
    holders: ['tools', 'system', 'messages'],
    refusals: [MENTIONS_CACHING, WANTS_STRING],
  },
  hidesPrompt: (request) => request.thread != null,
  read,
  write: writeCacheControl,
  pings,

  findNestedUsage: (event) => asObject(event.message).usage,
  countTokens,
  // `message_delta` has the final counts, so nothing is lost if the reader leaves before `message_stop`.
  readEnding: ({ type }) => (type === 'message_delta' || type === 'message_stop' ? 'complete' : 'open'),
  readContent: ({ content, stop_reason }) =>
    Array.isArray(content) ? summarize(isNormalStop(stop_reason), [asObjects(content).map(readTypedPart)]) : undefined,

  memo: {
    statefulFields: ['container', 'mcp_servers', 'fallback_credit_token', 'diagnostics', 'thread', 'compaction'],
    // Claude lists compaction among the `edits`, and OpenAI in `context_management` itself.
    isStateful: ({ context_management: management }) =>
      asObjects(asObject(management).edits ?? management).some(({ type }) => String(type).startsWith('compact')),
    outputLimits: ['max_tokens'],
    asksForVariety: ({ top_p, top_k }) => (top_p ?? top_k) != null,
  },
  thoughts: {
    conversation: 'messages',
    holders: ['messages', 'message', 'content', 'content_block', 'delta'],
    signatures: ['signature'],
    types: [['redacted_thinking', ['data']]],
  },
}
