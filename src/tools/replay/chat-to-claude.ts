import { asList, asObject, asObjects, asText, isBlank, isObject, type Json, tryParseJson } from '../../core/util/json'
import { isChatShaped } from '../../vendors/formats/shared/messages'
import { listUnknownFields } from '../simulator'
import { dropNulls } from './python'

/** LiteLLM's thinking budget for each `reasoning_effort`. Only a change in it bears on the cache. */
const THINKING_BUDGETS: Record<string, number> = { minimal: 1024, low: 1024, medium: 2048, high: 4096 }
const TOOL_CHOICES: Record<string, string> = { auto: 'auto', none: 'none', required: 'any' }

/** A system message with settings of its own is Claude's, and stays among the turns. */
const isInstruction = ({ role, clear_at, output_config }: Json) =>
  (role === 'system' || role === 'developer') && (clear_at ?? output_config) === undefined

const isChatMessage = (message: Json) =>
  (message.tool_calls ?? message.function_call ?? message.thinking_blocks ?? message.cache_control) !== undefined ||
  asObjects(message.content).some(({ type }) => type === 'image_url' || type === 'file')

/** Whether a request has anything that Chat Completions takes and Claude's own API does not. */
export function isInChatFormat(request: Json): boolean {
  const messages = asObjects(request.messages)
  return (
    isChatShaped(request, messages) ||
    (request.system === undefined && isInstruction(asObject(messages[0]))) ||
    messages.some(isChatMessage) ||
    (request.stop ?? request.functions ?? request.reasoning_effort) !== undefined
  )
}

function toSource(location: unknown): Json {
  const url = String(location)
  const [start, media_type] = /^data:([^;,]*)[^,]*,/.exec(url) ?? []
  return start ? { type: 'base64', media_type, data: url.slice(start.length) } : { type: 'url', url }
}

/** A part that is already one of Claude's blocks is kept. */
function toBlock(part: Json): Json {
  const { type, image_url, file, cache_control } = part
  if (type === 'image_url') {
    return dropNulls({ type: 'image', source: toSource(asObject(image_url).url ?? image_url), cache_control })
  }
  if (type !== 'file') return part
  const { file_data, file_id } = asObject(file)
  return dropNulls({ type: 'document', source: toSource(file_data ?? file_id), cache_control })
}

/** Claude refuses a blank text, so a gateway leaves it out. */
const toBlocks = (content: unknown): Json[] =>
  (Array.isArray(content) ? content : [content ?? ''])
    .map((part) => (isObject(part) ? toBlock(part) : { type: 'text', text: String(part) }))
    .filter(({ type, text }) => type !== 'text' || !isBlank(asText(text) ?? ''))

function toToolUse({ id, function: call, cache_control }: Json): Json {
  const { name, arguments: given = {} } = asObject(call)
  const input = typeof given === 'string' ? tryParseJson(given || '{}') : given
  return dropNulls({
    type: 'tool_use',
    id: id ?? name,
    name,
    input: isObject(input) ? input : { arguments: given },
    cache_control,
  })
}

const isResult = ({ role }: Json) => role === 'tool' || role === 'function'

function listBlocks(message: Json): Json[] {
  const { content, thinking_blocks, tool_calls, function_call, tool_call_id, name } = message
  if (isResult(message)) {
    const result = typeof content === 'string' ? content : toBlocks(content)
    return [{ type: 'tool_result', tool_use_id: tool_call_id ?? name, content: result }]
  }
  const calls = function_call ? [{ function: function_call }] : asObjects(tool_calls)
  return [...asObjects(thinking_blocks), ...toBlocks(content), ...calls.map(toToolUse)]
}

/** A marker on a whole message goes to its last block. */
const markLast = (blocks: Json[], cache_control: unknown) =>
  cache_control && blocks.length > 0 ? blocks.with(-1, { cache_control, ...blocks.at(-1) }) : blocks

const toContent = (message: Json) => markLast(listBlocks(message), message.cache_control)

/** OpenRouter takes Claude in Chat format, but its markers only on a message's parts. */
export function moveMarkerToPart({ cache_control, ...message }: Json): Json {
  const { content } = message
  const parts = typeof content === 'string' ? toBlocks(content) : asObjects(content)
  return cache_control && parts.length > 0 ? { ...message, content: markLast(parts, cache_control) } : message
}

/** Neighbouring messages of one side become one turn, as the results of parallel tool calls must. */
function toTurns(messages: Json[]): Json[] {
  const turns: { role: unknown; content: Json[] }[] = []
  for (const message of messages) {
    const role = isResult(message) ? 'user' : message.role
    const content = toContent(message)
    const last = turns.at(-1)
    if (last && last.role === role) last.content.push(...content)
    else if (content.length > 0) turns.push({ role, content })
  }
  return turns
}

function toTool(tool: Json): Json {
  if (!isObject(tool.function)) return tool
  const { name, description, parameters, cache_control } = tool.function
  const input_schema = parameters ?? { type: 'object', properties: {} }
  return dropNulls({ name, description, input_schema, cache_control: tool.cache_control ?? cache_control })
}

function toToolChoice(choice: unknown): unknown {
  if (typeof choice === 'string') return { type: TOOL_CHOICES[choice] ?? 'auto' }
  const { name } = asObject(asObject(choice).function)
  return name ? { type: 'tool', name } : choice
}

/** Gives the Messages request that a gateway makes of a Chat Completions request for Claude. */
export function translateChat(chat: Json): Json {
  const messages = asObjects(chat.messages)
  const system = [...toBlocks(chat.system), ...messages.filter(isInstruction).flatMap(toContent)]
  const tools = [...asObjects(chat.tools), ...asList(chat.functions).map((each) => ({ function: each }))].map(toTool)
  const budget_tokens = THINKING_BUDGETS[String(chat.reasoning_effort)]
  const { schema } = asObject(asObject(chat.response_format).json_schema)
  const request = dropNulls({
    ...chat,
    max_tokens: chat.max_tokens ?? chat.max_completion_tokens,
    system: system.length > 0 ? system : undefined,
    messages: toTurns(messages.filter((message) => !isInstruction(message))),
    tools: tools.length > 0 ? tools : undefined,
    tool_choice: toToolChoice(chat.tool_choice),
    stop_sequences: chat.stop_sequences ?? (chat.stop && [chat.stop].flat()),
    thinking: chat.thinking ?? (budget_tokens && { type: 'enabled', budget_tokens }),
    output_config: schema
      ? { ...asObject(chat.output_config), format: { type: 'json_schema', schema } }
      : chat.output_config,
    metadata: chat.user === undefined ? chat.metadata : { user_id: chat.user },
  })
  for (const name of listUnknownFields('anthropic', request)) delete request[name]
  return request
}
