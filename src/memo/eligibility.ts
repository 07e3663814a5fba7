import type { Sampling } from '../protocol/event'
import { type Fields, fieldsOf, itemsOf } from './values'

/** Fields by which an answer rests on what the vendor holds or looks up. */
// biome-ignore format: one list
const SERVER_SIDE = [
  'previous_response_id', 'conversation', 'prompt', 'promptVariables', 'background', 'container', 'mcp_servers',
  'cachedContent', 'cached_content', 'web_search_options', 'search_parameters', 'enable_search', 'plugins',
  'data_sources',
]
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
  ].map(fieldsOf)

/** Whether the request alone decides the answer, and the answer comes in one piece. */
export function standsAlone(request: Fields): boolean {
  const settings = settingsOf(request)
  if (request.stream || settings.some((fields) => SERVER_SIDE.some((name) => fields[name]))) return false
  if (typeof request.model === 'string' && SEARCHING_MODEL.test(request.model)) return false
  const tools = [...settings, fieldsOf(request.toolConfig)].flatMap((fields) => itemsOf(fields.tools))
  return tools.every(isOwnTool) && !itemsOf(request.input).some(isReference)
}

const SAMPLING_KNOBS = ['top_p', 'topP', 'top_k', 'topK']

export function samplingOf(request: Fields): Sampling {
  const settings = settingsOf(request)
  const temperatures = settings.flatMap(({ temperature }) => temperature ?? [])
  if (temperatures.length > 0) return temperatures.every((temperature) => temperature === 0) ? 'greedy' : 'deliberate'
  const wantsVariety = (fields: Fields) =>
    Number(fields.n ?? fields.candidateCount ?? fields.candidate_count) > 1 ||
    SAMPLING_KNOBS.some((name) => fields[name] != null)
  return settings.some(wantsVariety) ? 'deliberate' : 'default'
}
