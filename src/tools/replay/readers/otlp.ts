import { asObject, asObjects, isObject, type Json } from '../../../core/util/json'
import { hashValue } from '../../simulator'
import { BareSpan, SetAside } from '../problems'
import {
  enclosesSteps,
  findConversation,
  findModel,
  findProvider,
  readSpanAnswer,
  readSpanRequest,
  readSpanUsage,
} from './attributes'
import { toWord } from './fields'
import { keepVendorFields } from './requests'
import type { LoggedUsage, LogReader } from './types'

const GENERATES = /^(chat|completion|text_completion|generate_content|llm|ai\.(generate|stream).*)$/
const FAILED = /^(2|(STATUS_CODE_)?ERROR)$/
const MESSAGE_EVENT = /^gen_ai\.(system|user|assistant|tool)\.message$/
const NO_CONTENT =
  'its prompt was not logged. Switch on message content in spans, as with OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT, and leave OPENINFERENCE_HIDE_INPUTS off'

function readValue(value: Json): unknown {
  if (value.arrayValue) return asObjects(asObject(value.arrayValue).values).map(readValue)
  if (value.kvlistValue) return readAttributes(asObject(value.kvlistValue).values)
  return value.stringValue ?? value.intValue ?? value.doubleValue ?? value.boolValue ?? value.bytesValue
}

const readAttributes = (list: unknown): Json =>
  isObject(list) ? list : Object.fromEntries(asObjects(list).map(({ key, value }) => [key, readValue(asObject(value))]))

/** Phoenix nests OpenInference's attributes where OTLP joins their names with dots. */
function flatten(name: string, value: unknown): [string, unknown][] {
  const isNested =
    /^(llm|openinference|input|output|session)\b/.test(name) && !/(schema|parameters|prompts|value)$/.test(name)
  if (!isNested || typeof value !== 'object' || value === null) return [[name, value]]
  return Object.entries(value).flatMap(([key, inner]) => flatten(`${name}.${key}`, inner))
}

/** A table of spans has a column for each attribute. */
function findAttributes(span: Json): Json {
  const inEvents = asObjects(span.events).filter(({ name }) => /^gen_ai\./.test(String(name)))
  const columns = Object.entries(span).flatMap(([name, value]): [string, unknown][] =>
    name.startsWith('attributes.') ? [[name.slice('attributes.'.length), value]] : [],
  )
  const listed = [...inEvents, span].flatMap(({ attributes }) => Object.entries(readAttributes(attributes)))
  return Object.fromEntries([...listed, ...columns].flatMap(([name, value]) => flatten(name, value)))
}

const readEventMessages = (span: Json) =>
  asObjects(span.events).flatMap(({ name, attributes }) => {
    const role = MESSAGE_EVENT.exec(String(name))?.[1]
    const fields = readAttributes(attributes)
    return role && (fields.content ?? fields.tool_calls) ? [{ role, tool_call_id: fields.id, ...fields }] : []
  })

function readIds(span: Json) {
  const context = asObject(span.context)
  const traceId = span.traceId ?? context.trace_id ?? span['context.trace_id']
  const toId = (spanId: unknown) => (spanId ? `${traceId}/${spanId}` : undefined)
  return {
    traceId,
    id: toId(span.spanId ?? context.span_id ?? span['context.span_id']),
    parentId: toId(span.parentSpanId ?? span.parent_id),
  }
}

/** A span is known by its trace and its answer, or else its usage. Tracers differ in how they space a tool call's arguments. */
function describeTwin({ name }: Json, traceId: unknown, response: unknown, usage: LoggedUsage | undefined) {
  const { content, tool_calls } = asObject(asObjects(asObject(response).choices)[0]?.message)
  const answer = [content, ...asObjects(tool_calls).map((call) => asObject(call.function).arguments)].join('')
  const mark = answer.replace(/\s/g, '') || (usage?.promptTokens && `${usage.promptTokens} ${usage.outputTokens}`)
  return mark ? { key: String(hashValue(`${traceId}${mark}`)), name: String(name) } : undefined
}

/** Spans of agents and tools can carry a model and messages too. */
function checkGeneration(span: Json, attributes: Json): void {
  const kinds = ['openinference.span.kind', 'ai.operationId', 'gen_ai.operation.name', 'llm.request.type']
  const kind =
    kinds.map((name) => attributes[name]).find(Boolean) ?? span.span_kind ?? (findModel(attributes) && 'chat')
  if (!GENERATES.test(toWord(kind) ?? '') || enclosesSteps(attributes)) throw new SetAside('not_generation')
  const { code, status_code = span.status_code } = asObject(span.status)
  if (FAILED.test(String(code ?? status_code)) || attributes['error.type']) throw new SetAside('failed')
}

/** One span, in OTLP JSON or as Phoenix and Python's console exporter write it. */
export const otlpReader: LogReader = {
  name: 'OpenTelemetry or OpenInference spans',
  recognizes: (row) => 'startTimeUnixNano' in row || 'context.span_id' in row || 'span_id' in asObject(row.context),
  rowLists: ['batches'],
  read(span) {
    const attributes = findAttributes(span)
    checkGeneration(span, attributes)
    const { traceId, id, parentId } = readIds(span)
    const request = readSpanRequest(attributes, readEventMessages(span))
    if (!request) throw new BareSpan(NO_CONTENT, id, parentId)
    const response = readSpanAnswer(attributes)
    const usage = readSpanUsage(attributes)
    return {
      id,
      parentId,
      twin: describeTwin(span, traceId, response, usage),
      timestamp: span.startTimeUnixNano ?? span.start_time,
      request: keepVendorFields(request),
      response,
      usage,
      provider: findProvider(attributes),
      conversationId: findConversation(attributes),
    }
  },
}
