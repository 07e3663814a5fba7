import { asList, asObject, asObjects, isObject, type Json } from '../../../core/util/json'
import { BareSpan, SetAside, Skip } from '../problems'
import { unpack } from '../python'
import { toName, toUsage, toWord } from './fields'
import { toChatMessages, toChatResponse, toChatTools } from './messages'
import { keepVendorFields } from './requests'
import type { LogReader } from './types'

const GENERATES = /^(chat|completion|text_completion|generate_content)$/
const FAILED = /^(2|STATUS_CODE_ERROR)$/
const MESSAGE_EVENT = /^gen_ai\.(system|user|assistant|tool)\.message$/
const SETTINGS = ['max_tokens', 'temperature', 'top_p', 'top_k', 'seed', 'frequency_penalty', 'presence_penalty']
const NO_CONTENT =
  'its prompt was not logged. Switch on message content in spans, as with OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT'

function readValue(value: Json): unknown {
  if (value.arrayValue) return asObjects(asObject(value.arrayValue).values).map(readValue)
  if (value.kvlistValue) return readAttributes(asObject(value.kvlistValue).values)
  return value.stringValue ?? value.intValue ?? value.doubleValue ?? value.boolValue ?? value.bytesValue
}

const readAttributes = (list: unknown): Json =>
  isObject(list) ? list : Object.fromEntries(asObjects(list).map(({ key, value }) => [key, readValue(asObject(value))]))

/** Gathers older attributes, such as `gen_ai.prompt.0.role`, into a list. */
function gather(attributes: Json, prefix: string): Json[] {
  const items = new Map<number, Json>()
  for (const [name, value] of Object.entries(attributes)) {
    const [, index, field] = (name.startsWith(prefix) && /^\.(\d+)\.(.+)/.exec(name.slice(prefix.length))) || []
    if (field) items.set(Number(index), Object.assign(items.get(Number(index)) ?? {}, { [field]: value }))
  }
  return [...items].sort(([a], [b]) => a - b).map(([, item]) => item)
}

/** The messages under the present attribute, or else under the older one, whole or numbered. */
function findMessages(attributes: Json, name: string, olderName: string): unknown[] {
  const whole = unpack(attributes[name] ?? attributes[olderName])
  if (typeof whole === 'string' && /^\s*[[{]/.test(whole)) {
    if (name === 'gen_ai.output.messages') return []
    throw new Skip('its messages are not valid JSON. If they were cut short, raise OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT')
  }
  if (whole) return typeof whole === 'string' ? [{ content: whole }] : asList(asObject(whole).messages ?? whole)
  return gather(attributes, olderName).map((message) => ({ tool_calls: gather(message, 'tool_calls'), ...message }))
}

function readSystem(logged: unknown): Json[] {
  if (!logged) return []
  const parts = unpack(logged)
  const toPart = (part: unknown) => (typeof part === 'string' ? { type: 'text', content: part } : part)
  return [{ role: 'system', parts: (Array.isArray(parts) ? parts : [logged]).map(toPart) }]
}

function readMessages(attributes: Json, events: Json[]): Json[] {
  const fromEvents = events.flatMap(({ name, attributes }) => {
    const role = MESSAGE_EVENT.exec(String(name))?.[1]
    const fields = readAttributes(attributes)
    return role && (fields.content ?? fields.tool_calls) ? [{ role, tool_call_id: fields.id, ...fields }] : []
  })
  const turns = toChatMessages([...findMessages(attributes, 'gen_ai.input.messages', 'gen_ai.prompt'), ...fromEvents])
  // With content switched off, some instrumentations still list the roles.
  if (!turns.some(({ content }) => content)) return []
  // Others give the system prompt in both places.
  if (turns[0]?.role === 'system') return turns
  return [...toChatMessages(readSystem(attributes['gen_ai.system_instructions'])), ...turns]
}

function readUsage(attributes: Json) {
  const find = (...names: string[]) => names.map((name) => attributes[`gen_ai.usage.${name}`]).find((n) => n != null)
  return toUsage({
    promptTokens: find('input_tokens', 'prompt_tokens'),
    outputTokens: find('output_tokens', 'completion_tokens'),
    cacheReadTokens: find('cache_read.input_tokens', 'cache_read_input_tokens'),
    cacheWriteTokens: find('cache_creation.input_tokens', 'cache_write.input_tokens', 'cache_creation_input_tokens'),
  })
}

/** One span of OTLP JSON, with OpenTelemetry's GenAI attributes. */
export const otlpReader: LogReader = {
  recognizes: (row) => 'startTimeUnixNano' in row,
  rowLists: ['batches'],
  read(span) {
    const events = asObjects(span.events)
    const inEvents = events
      .filter(({ name }) => /^gen_ai\./.test(String(name)))
      .map((e) => readAttributes(e.attributes))
    const attributes: Json = Object.assign({}, ...inEvents, readAttributes(span.attributes))
    const model = toName(attributes['gen_ai.request.model']) ?? toName(attributes['gen_ai.response.model'])
    // Spans of agents and tools can carry a model and messages too.
    const operation = attributes['gen_ai.operation.name'] ?? attributes['llm.request.type'] ?? (model && 'chat')
    if (!GENERATES.test(toWord(operation) ?? '')) throw new SetAside('not_generation')
    if (FAILED.test(String(asObject(span.status).code)) || attributes['error.type']) throw new SetAside('failed')

    const toId = (spanId: unknown) => (spanId ? `${span.traceId}/${spanId}` : undefined)
    const [id, parentId] = [toId(span.spanId), toId(span.parentSpanId)]
    const messages = readMessages(attributes, events)
    if (messages.length === 0) throw new BareSpan(NO_CONTENT, id, parentId)
    const tools = toChatTools(attributes['gen_ai.tool.definitions'] ?? gather(attributes, 'llm.request.functions'))
    const settings = Object.fromEntries(SETTINGS.map((name) => [name, attributes[`gen_ai.request.${name}`]]))
    return {
      id,
      parentId,
      timestamp: span.startTimeUnixNano,
      request: keepVendorFields({ model, ...settings, tools, messages }),
      response: toChatResponse(findMessages(attributes, 'gen_ai.output.messages', 'gen_ai.completion')),
      usage: readUsage(attributes),
      provider: toWord(attributes['gen_ai.provider.name'] ?? attributes['gen_ai.system']),
    }
  },
}
