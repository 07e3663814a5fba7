import { asList, asObject, asObjects, isObject, type Json } from '../../../core/util/json'
import { BareSpan, SetAside, Skip } from '../problems'
import { unpack } from '../python'
import {
  enclosesSteps,
  findConversation,
  findProvider,
  findTools,
  readSpanAnswer,
  readSpanRequest,
  readSpanUsage,
  withSystemPrompt,
} from './attributes'
import { isEmpty, isTrue, noPrompt, toCount, toName, toUsage, toWord, unpackObject } from './fields'
import { toChatResponse, toChatTools, toPromptField } from './messages'
import { holdsPrompt, keepVendorFields } from './requests'
import type { LogReader } from './types'

/** Langfuse's handler for LangChain appends each tool's definition to the messages. */
const isToolDefinition = ({ role, content }: Json) =>
  role === 'tool' &&
  isObject(content) &&
  (content.function ?? content.input_schema ?? content.function_declarations ?? (content.name && content.parameters)) !=
    null

function readInput(input: unknown): Json {
  if (isEmpty(input)) throw noPrompt("Export Langfuse's input and output fields, and have its SDK capture them")
  if (typeof input === 'string') {
    if (/^\s*(\[\s*)?\{\s*["']/.test(input)) throw new Skip('its input is not valid JSON, as when it was cut short')
    return { messages: [{ role: 'user', content: input }] }
  }
  if (Array.isArray(input) && input.length === 1 && Array.isArray(input[0])) return readInput(input[0])
  if (Array.isArray(input) && input.every(isObject)) {
    const tools = toChatTools(input.filter(isToolDefinition).map(({ content }) => content))
    return { ...toPromptField(input.filter((turn) => !isToolDefinition(turn))), ...(tools && { tools }) }
  }
  // The `observe` decorator logs a function's arguments.
  const body = asObject(asObject(input).kwargs ?? input)
  if (body.role != null) return toPromptField([body])
  if (!holdsPrompt(body)) throw new Skip('its input is not the messages or the request that the model got')
  const isFrameworks = asObjects(body.messages).some(({ parts, role }) => parts != null || role == null)
  return isFrameworks ? { ...body, messages: undefined, ...toPromptField(asList(body.messages)) } : body
}

/** The export lists tools by name, with each definition as JSON text. */
function readTools(logged: unknown) {
  const tools = unpack(logged)
  if (!isObject(tools)) return toChatTools(tools)
  return toChatTools(Object.entries(tools).map(([name, tool]) => ({ name, ...unpackObject(tool) })))
}

/** A vendor's whole response stays as it is. Most integrations log only its message, or that message's blocks. */
function readOutput(output: unknown): unknown {
  if (isObject(output)) return output.role != null && output.usage == null ? toChatResponse([output]) : output
  if (!Array.isArray(output)) return output || undefined
  return toChatResponse(asObjects(output).every(({ role }) => role != null) ? output : [{ content: output }])
}

/** Langfuse counts each kind of token apart, under a name with `input` or `output` in it. */
function readUsage(details: Json) {
  const sum = (pattern: RegExp) => {
    const counts = Object.keys(details).flatMap((name) => (pattern.test(name) ? (toCount(details[name]) ?? []) : []))
    return counts.length > 0 ? counts.reduce((a, b) => a + b) : undefined
  }
  // LangChain lists Claude's cache writes a second time, by TTL.
  const [promptTokens, outputTokens] = [sum(/^(?!.*ephemeral).*input/), sum(/output/)]
  // If the parts add up to more than the total, the integration counted cached or reasoning tokens twice.
  const overlaps = (promptTokens ?? 0) + (outputTokens ?? 0) > (toCount(details.total) || Infinity)
  return toUsage({
    promptTokens: overlaps ? details.input : promptTokens,
    outputTokens: overlaps ? details.output : outputTokens,
    cacheReadTokens: sum(/cache_read|cached/),
    cacheWriteTokens: sum(/cache_(creation|write)/),
  })
}

/** A generation that came as an OpenTelemetry span keeps that span's attributes, and only they have its whole prompt. */
function readRequest(row: Json, attributes: Json): Json {
  const input = unpack(row.input)
  const isInAttributes =
    isEmpty(input) || 'input.value' in attributes || 'llm.input_messages.0.message.role' in attributes
  const body = (isInAttributes && readSpanRequest(attributes)) || readInput(input)
  // For the AI SDK, Langfuse lists the provider's name as the parameter `system`.
  const { system, ...parameters } = unpackObject(row.model_parameters ?? row.modelParameters)
  const isChat = body.messages != null && body.system == null
  const tools = readTools(row.tool_definitions ?? row.toolDefinitions) ?? toChatTools(unpackObject(row.metadata).tools)
  return {
    ...(isChat && { tools: findTools(attributes) ?? tools }),
    ...parameters,
    ...(/\s/.test(toName(system) ?? '') && { system }),
    ...body,
    ...(isChat && { messages: withSystemPrompt(asObjects(body.messages), attributes) }),
    model: findModel(row) ?? body.model,
  }
}

const findModel = (row: Json) => toName(row.provided_model_name ?? row.providedModelName ?? row.model)

function findUsage(row: Json, attributes: Json) {
  const details = unpackObject(row.usage_details ?? row.usageDetails)
  const own = readUsage(isEmpty(details) ? unpackObject(row.usage) : details)
  const traced = readSpanUsage(attributes)
  // Langfuse misses some of a span's cache counts.
  return (traced?.cacheReadTokens && !own?.cacheReadTokens ? traced : own) ?? traced
}

/** Langfuse's observations. Its blob export spells fields with underscores, and its pages and API in camel case. */
export const langfuseReader: LogReader = {
  name: 'a Langfuse export',
  recognizes: (row) =>
    'project_id' in row ||
    'projectId' in row ||
    ('type' in row && (row.start_time ?? row.startTime) != null && ('trace_id' in row || 'traceId' in row)),
  rowLists: ['observations', 'data'],
  read(row) {
    if (toWord(row.type) !== 'generation') throw new SetAside('not_generation')
    if (toWord(row.level) === 'error') throw new SetAside('failed')
    if (isTrue(unpackObject(row.metadata).cache_hit)) throw new SetAside('cache_hits')
    const attributes = unpackObject(unpackObject(row.metadata).attributes)
    const [id, parentId] = [toName(row.id), toName(row.parent_observation_id ?? row.parentObservationId)]
    const usage = findUsage(row, attributes)
    // Applications also mark as a generation the function that handles a user's message.
    if (
      enclosesSteps(attributes) ||
      (!findModel(row) && !usage && typeof unpack(row.input) === 'string' && row.input)
    ) {
      throw new BareSpan('it stands for a function that calls a model, not for the call itself', id, parentId)
    }
    return {
      id,
      parentId,
      timestamp: row.start_time ?? row.startTime,
      request: keepVendorFields(readRequest(row, attributes)),
      response: readOutput(unpack(row.output)) ?? readSpanAnswer(attributes),
      usage,
      provider: findProvider(attributes),
      conversationId: toName(row.session_id ?? row.sessionId) ?? findConversation(attributes),
    }
  },
}
