import type { Sampling } from '../protocol/event'
import { type Fields, fieldsOf, itemsOf } from './values'

/** Fields by which an answer rests on what the vendor holds or looks up. */
// biome-ignore format: one list
const SERVER_SIDE = [
  'previous_response_id', 'conversation', 'prompt', 'promptVariables', 'background', 'container', 'mcp_servers',
  'cachedContent', 'cached_content', 'web_search_options', 'search_parameters', 'enable_search', 'plugins',
  'data_sources', 'previous_interaction_id', 'continuationToken', 'fallback_credit_token', 'diagnostics',
]
/**
 * Fields that ask the vendor to keep something, which a hit would not do. The Responses API also stores by default, but
 * there a hit carries the id of the same exchange, which can be continued as often as needed.
 */
// biome-ignore format: one list
const CREATES_STATE = [
  'store', 'store_messages', 'thread', 'thread_id', 'conversation_id', 'conversationId', 'compaction', 'deferred',
]
const OUTPUT_LIMITS = ['max_tokens', 'max_completion_tokens', 'max_output_tokens', 'maxTokens', 'maxOutputTokens']
const SEARCHING_MODEL = /search|sonar|compound|:online/i
/** Tools that the caller runs. The vendor runs any other, known or not. */
const OWN_TOOL_TYPE = /^(function|custom|(bash|text_editor|computer|memory)_\d+)$/
const OWN_TOOL_KEYS = ['name', 'function', 'toolSpec', 'cachePoint']
const DECLARATIONS = /^function(D|_d)eclarations$/

function isOwnTool(tool: Fields): boolean {
  if (tool.type != null) return OWN_TOOL_TYPE.test(String(tool.type))
  return OWN_TOOL_KEYS.some((key) => key in tool) || Object.keys(tool).every((key) => DECLARATIONS.test(key))
}

/** An item that only names one which the vendor has stored. */
const isReference = ({ type, id, role }: Fields) =>
  type === 'item_reference' || (type == null && role == null && id != null)

/** Everywhere that a format keeps its settings. */
const settingsOf = (request: Fields) =>
  [
    request,
    request.config,
    request.generationConfig,
    request.generation_config,
    request.inferenceConfig,
    request.additionalModelRequestFields,
    request.extra_body,
    fieldsOf(fieldsOf(request.config).httpOptions).extraBody,
  ].map(fieldsOf)

/** A request that allows no output is sent only to write the vendor's cache. */
const warmsCache = (fields: Fields) =>
  !!fieldsOf(fields.prompt_cache_options).prewarm || OUTPUT_LIMITS.some((name) => fields[name] === 0)

/** OpenAI lists compaction in `context_management` or as an input item, and Anthropic among the `edits`. */
const mayCompact = ({ context_management: management, input }: Fields) =>
  itemsOf(fieldsOf(management).edits ?? management).some(({ type }) => String(type).startsWith('compact')) ||
  itemsOf(input).some(({ type }) => type === 'compaction_trigger')

const createsState = (fields: Fields) =>
  CREATES_STATE.some((name) => fields[name]) || warmsCache(fields) || mayCompact(fields)

/** Whether the request alone decides the answer, the answer comes in one piece, and it is all that the call is for. */
export function standsAlone(request: Fields): boolean {
  const settings = settingsOf(request)
  if (request.stream || settings.some((fields) => SERVER_SIDE.some((name) => fields[name]))) return false
  if (settings.some(createsState)) return false
  if (typeof request.model === 'string' && SEARCHING_MODEL.test(request.model)) return false
  const tools = [...settings, fieldsOf(request.toolConfig)].flatMap((fields) => itemsOf(fields.tools))
  return tools.every(isOwnTool) && !itemsOf(request.input).some(isReference)
}

const SAMPLING_KNOBS = ['top_p', 'topP', 'top_k', 'topK']

export function readSampling(request: Fields): Sampling {
  const settings = settingsOf(request)
  const temperatures = settings.flatMap(({ temperature }) => temperature ?? [])
  if (temperatures.length > 0) return temperatures.every((temperature) => temperature === 0) ? 'greedy' : 'deliberate'
  const wantsVariety = (fields: Fields) =>
    Number(fields.n ?? fields.candidateCount ?? fields.candidate_count) > 1 ||
    SAMPLING_KNOBS.some((name) => fields[name] != null)
  return settings.some(wantsVariety) ? 'deliberate' : 'default'
}
