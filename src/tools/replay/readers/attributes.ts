// Reads a call from a span's attributes, as OpenTelemetry's GenAI conventions, OpenInference and the AI SDK name them.
import { asList, asObject, type Json } from '../../../core/util/json'
import { Skip } from '../problems'
import { unpack } from '../python'
import { gather, toName, toUsage, toWord, unpackObject } from './fields'
import { toChatMessages, toChatResponse, toChatTools } from './messages'
import { readOpenInferenceAnswer, readOpenInferenceRequest } from './openinference'

const SETTINGS = ['max_tokens', 'temperature', 'top_p', 'top_k', 'seed', 'frequency_penalty', 'presence_penalty']

const findFirst = (attributes: Json, ...names: string[]) =>
  names.map((name) => attributes[name]).find((value) => value != null)

export const findModel = (attributes: Json) =>
  toName(findFirst(attributes, 'gen_ai.request.model', 'gen_ai.response.model', 'llm.model_name', 'ai.model.id'))

export const findProvider = (attributes: Json) =>
  toWord(findFirst(attributes, 'gen_ai.provider.name', 'gen_ai.system', 'llm.provider', 'llm.system'))

export const findConversation = (attributes: Json) =>
  toName(findFirst(attributes, 'gen_ai.conversation.id', 'session.id'))

/** The AI SDK puts a span around all the steps of one `streamText` or the like. Only the steps are calls. */
export const enclosesSteps = (attributes: Json) =>
  /^ai\.(generate|stream)\w+$/.test(String(attributes['ai.operationId']))

/** The messages under the present attribute, or else under the older one, whole or numbered. */
function findMessages(attributes: Json, logged: unknown, olderName: string): unknown[] | undefined {
  const whole = unpack(logged ?? attributes[olderName])
  if (typeof whole === 'string' && /^\s*[[{]/.test(whole)) return undefined
  if (whole) return typeof whole === 'string' ? [{ content: whole }] : asList(asObject(whole).messages ?? whole)
  return gather(attributes, olderName).map((message) => ({ tool_calls: gather(message, 'tool_calls'), ...message }))
}

export function findTools(attributes: Json): Json[] | undefined {
  const { function_tools, output_tools } = unpackObject(attributes.model_request_parameters)
  return toChatTools(
    findFirst(attributes, 'gen_ai.tool.definitions', 'ai.prompt.tools') ?? [
      ...gather(attributes, 'llm.request.functions'),
      ...gather(attributes, 'llm.tools').map((tool) => tool['tool.json_schema']),
      ...asList(function_tools),
      ...asList(output_tools),
    ],
  )
}

/** Some instrumentations give the system prompt among the messages as well. */
export function withSystemPrompt(turns: Json[], attributes: Json): Json[] {
  const logged = attributes['gen_ai.system_instructions']
  if (!logged || turns[0]?.role === 'system') return turns
  const parts = unpack(logged)
  const toPart = (part: unknown) => (typeof part === 'string' ? { type: 'text', content: part } : part)
  return [
    ...toChatMessages([{ role: 'system', parts: (Array.isArray(parts) ? parts : [logged]).map(toPart) }]),
    ...turns,
  ]
}

/** Undefined where the span has no prompt. `eventMessages` are those that it keeps as events. */
export function readSpanRequest(attributes: Json, eventMessages: Json[] = []): Json | undefined {
  const model = findModel(attributes)
  const request = readOpenInferenceRequest(attributes, findTools(attributes))
  if (request) return { ...request, model: model ?? request.model }
  const logged = findFirst(attributes, 'gen_ai.input.messages', 'ai.prompt.messages')
  const messages = findMessages(attributes, logged, 'gen_ai.prompt')
  if (!messages) {
    throw new Skip('its messages are not valid JSON. If they were cut short, raise OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT')
  }
  const turns = toChatMessages([...messages, ...eventMessages])
  // With content switched off, some instrumentations still list the roles.
  if (!turns.some(({ content }) => content)) return undefined
  const settings = Object.fromEntries(SETTINGS.map((name) => [name, attributes[`gen_ai.request.${name}`]]))
  return { model, ...settings, tools: findTools(attributes), messages: withSystemPrompt(turns, attributes) }
}

export function readSpanAnswer(attributes: Json): unknown {
  const fromAiSdk = { content: attributes['ai.response.text'], tool_calls: attributes['ai.response.toolCalls'] }
  return (
    toChatResponse(findMessages(attributes, attributes['gen_ai.output.messages'], 'gen_ai.completion')) ??
    readOpenInferenceAnswer(attributes) ??
    toChatResponse([fromAiSdk])
  )
}

const USAGE_NAMES = {
  promptTokens: ['gen_ai.usage.input_tokens', 'gen_ai.usage.prompt_tokens', 'llm.token_count.prompt'],
  outputTokens: ['gen_ai.usage.output_tokens', 'gen_ai.usage.completion_tokens', 'llm.token_count.completion'],
  cacheReadTokens: [
    'gen_ai.usage.cache_read.input_tokens',
    'gen_ai.usage.cache_read_input_tokens',
    'llm.token_count.prompt_details.cache_read',
    'ai.usage.cachedInputTokens',
  ],
  cacheWriteTokens: [
    'gen_ai.usage.cache_creation.input_tokens',
    'gen_ai.usage.cache_write.input_tokens',
    'gen_ai.usage.cache_creation_input_tokens',
    'llm.token_count.prompt_details.cache_write',
    'ai.usage.inputTokenDetails.cacheWriteTokens',
  ],
}

export const readSpanUsage = (attributes: Json) =>
  toUsage(
    Object.fromEntries(Object.entries(USAGE_NAMES).map(([field, names]) => [field, findFirst(attributes, ...names)])),
  )
