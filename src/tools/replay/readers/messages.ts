// Tracing tools keep messages in shapes of their own. This file gives them those of Chat Completions.
import { asList, asObject, asObjects, asText, isObject, type Json } from '../../../core/util/json'
import { unpack } from '../python'
import { isEmpty, unpackObject } from './fields'

const ROLES: [RegExp, string][] = [
  [/^(ai|model|assistant)(message(chunk)?)?$/, 'assistant'],
  [/^(human|user)(message)?$/, 'user'],
  [/^system(message)?$/, 'system'],
  [/^tool(message)?$/, 'tool'],
]

const toText = (value: unknown) => asText(value) ?? JSON.stringify(value ?? '')

function toToolCall(call: Json): Json {
  const fields = isObject(call.function) ? call.function : call
  const { name = call.toolName, arguments: given = call.args ?? call.input ?? {} } = fields
  return { id: call.id ?? call.toolCallId, type: 'function', function: { name, arguments: toText(given) } }
}

/** One of OpenTelemetry's parts that is neither a tool call nor its result. Vendors don't bill old reasoning as text. */
function toContent(part: Json): Json[] {
  const { type, content = part.text, mime_type, uri, file_id } = part
  if (/reasoning/i.test(String(type))) return []
  if (type === 'blob') return [{ type: 'image_url', image_url: { url: `data:${mime_type};base64,${content}` } }]
  if (type === 'uri' || type === 'file' || type === 'image') {
    return [{ type: 'image_url', image_url: { url: uri ?? file_id ?? toText(part.data ?? part.image) } }]
  }
  return content === '' ? [] : [{ type: 'text', text: toText(content ?? part) }]
}

const isToolCall = ({ type }: Json) => type === 'tool_call' || type === 'tool-call'
const isToolResult = ({ type }: Json) => type === 'tool_call_response' || type === 'tool-result'

/** The AI SDK has its parts where a vendor has its blocks. */
const isAiSdkPart = (part: Json) =>
  /^(tool-call|tool-result|reasoning)$/.test(String(part.type)) ||
  (part.providerOptions ?? part.mediaType ?? part.image) != null

/** The AI SDK takes Claude's marker as an option of a message or a part. */
function findMarker(holders: Json[]): Json {
  const options = holders.map(({ providerOptions }) => asObject(asObject(providerOptions).anthropic))
  const cache_control = options.map((each) => each.cacheControl ?? each.cache_control).find(isObject)
  return cache_control ? { cache_control } : {}
}

/** LangChain serializes a message as its class and arguments, and has a type in place of a role. */
function unwrapMessage(logged: Json): Json {
  const message = asObject(logged.kwargs ?? logged.data ?? logged)
  const given = String(message.role ?? asList(logged.id).at(-1) ?? message.type ?? logged.type ?? 'user').toLowerCase()
  const [, role] = ROLES.find(([names]) => names.test(given)) ?? []
  // Langfuse's handler for LangChain.js writes a tool's name as the role of its result.
  return { ...message, role: role ?? (/^(developer|function)$/.test(given) ? given : message.role ? 'tool' : 'user') }
}

function fromParts(role: unknown, parts: Json[]): Json[] {
  const results = parts.filter(isToolResult).map(({ id, toolCallId, response, result, output }) => ({
    role: 'tool',
    tool_call_id: id ?? toolCallId,
    content: toText(response ?? result ?? asObject(output).value ?? output),
  }))
  const calls = parts.filter(isToolCall).map(toToolCall)
  const content = parts.filter((part) => !isToolCall(part) && !isToolResult(part)).flatMap(toContent)
  if (content.length + calls.length === 0) return results
  const text = content.length === 1 ? content[0]?.text : undefined
  const message = { role, content: text ?? (content.length > 0 ? content : null) }
  return [...results, calls.length > 0 ? { ...message, tool_calls: calls } : message]
}

/** Older instrumentations write a list of blocks as JSON text. */
function unpackContent(content: unknown): unknown {
  const parsed = unpack(content)
  const isBlocks = Array.isArray(parsed) && parsed.length > 0 && parsed.every((block) => asText(asObject(block).type))
  if (isBlocks && (typeof content !== 'string' || parsed.every(({ type }) => BLOCK_TYPES.test(type)))) return parsed
  return content == null ? null : toText(content)
}

const BLOCK_TYPES = /^(text|image|image_url|document|file|input_audio|tool_use|tool_result|(redacted_)?thinking)$/

export function toChatMessages(logged: unknown): Json[] {
  return asObjects(asList(logged).flat())
    .map(unwrapMessage)
    .flatMap((message) => {
      const { role, content, tool_calls, tool_call_id, name, function_call } = message
      const marker = findMarker([message, ...asObjects(content)])
      const parts = message.parts ?? (asObjects(content).some(isAiSdkPart) ? content : undefined)
      if (parts != null) {
        return fromParts(role, asObjects(unpack(parts))).map((each, at, all) => ({
          ...each,
          ...(at === all.length - 1 && marker),
        }))
      }
      const calls = asObjects(unpack(tool_calls ?? asObject(message.additional_kwargs).tool_calls)).map(toToolCall)
      return {
        role,
        content: unpackContent(content) ?? (calls.length > 0 || function_call ? null : ''),
        ...(calls.length > 0 && { tool_calls: calls }),
        ...marker,
        ...Object.fromEntries(
          Object.entries({ tool_call_id, name, function_call }).filter(([, value]) => value != null),
        ),
      }
    })
}

const listDeclarations = (tool: Json) => asObjects(tool.function_declarations ?? tool.functionDeclarations ?? [tool])

/** Takes a vendor's, OpenTelemetry's or the AI SDK's definitions. Undefined where there is none. */
export function toChatTools(logged: unknown): Json[] | undefined {
  const tools = asList(unpack(logged))
    .map(unpackObject)
    .flatMap(listDeclarations)
    .map((tool) => {
      if (isObject(tool.function)) return tool
      const { name, description, cache_control } = tool
      const parameters = tool.parameters ?? tool.input_schema ?? tool.inputSchema ?? tool.parameters_json_schema
      const marker = cache_control == null ? {} : { cache_control }
      return { type: 'function', function: { name, description, parameters: unpack(parameters) }, ...marker }
    })
  return tools.length > 0 ? tools : undefined
}

/** Makes a response of the messages that a model answered with. Undefined where they are empty. */
export function toChatResponse(logged: unknown): Json | undefined {
  const choices = asObjects(logged).flatMap((answer) => {
    const [message] = toChatMessages([{ role: 'assistant', ...answer }])
    if (!message || (isEmpty(message.content) && !message.tool_calls)) return []
    const blocks = asObjects(message.content)
    const content = blocks.length > 0 ? blocks.map(({ text }) => asText(text) ?? '').join('') : message.content
    const callsTools = message.tool_calls || blocks.some(({ type }) => type === 'tool_use')
    const reason = String(answer.finish_reason ?? 'stop').toLowerCase()
    const finish_reason = callsTools ? 'tool_calls' : reason.replace(/^(end_turn|stop_sequence)$/, 'stop')
    return [{ message: { ...message, content }, finish_reason }]
  })
  return choices.length > 0 ? { object: 'chat.completion', choices } : undefined
}

/** The items of OpenAI's Responses format, which tracing tools keep where they keep messages. */
const isResponsesItem = ({ type, content }: Json) =>
  /^(function_call(_output)?|reasoning|item_reference)$/.test(String(type)) ||
  asObjects(content).some((part) => /^(input|output)_(text|image|file)$/.test(String(part.type)))

/** Gemini's parts have no type. */
const isGeminiTurn = ({ parts }: Json) => Array.isArray(parts) && asObjects(parts).every(({ type }) => type == null)

/** The field of a request that holds a logged list of turns. */
export function toPromptField(turns: unknown[]): Json {
  const objects = asObjects(turns)
  if (objects.some(isResponsesItem)) return { input: turns }
  return objects.every(isGeminiTurn) ? { contents: turns } : { messages: toChatMessages(turns) }
}
