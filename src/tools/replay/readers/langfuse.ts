import { asObject, asObjects, isObject, type Json } from '../../../core/util/json'
import { SetAside, Skip } from '../problems'
import { unpack } from '../python'
import { isEmpty, isTrue, noPrompt, toCount, toName, toUsage, toWord, unpackObject } from './fields'
import { toChatResponse, toChatTools, toPromptField } from './messages'
import { holdsPrompt, keepVendorFields } from './requests'
import type { LogReader } from './types'

/** Langfuse's handler for LangChain appends each tool's definition to the messages. */
const isToolDefinition = ({ role, content }: Json) =>
  role === 'tool' && isObject(content) && (content.function ?? content.input_schema) != null

function readInput(input: unknown): Json {
  if (isEmpty(input)) throw noPrompt("Export Langfuse's input and output fields, and have its SDK capture them")
  if (typeof input === 'string') {
    if (/^\s*(\[\s*)?\{\s*["']/.test(input)) throw new Skip('its input is not valid JSON, as when it was cut short')
    return { messages: [{ role: 'user', content: input }] }
  }
  if (Array.isArray(input) && input.every(isObject)) {
    const tools = toChatTools(input.filter(isToolDefinition).map(({ content }) => content))
    return { ...toPromptField(input.filter((turn) => !isToolDefinition(turn))), ...(tools && { tools }) }
  }
  // The `observe` decorator logs a function's arguments.
  const body = asObject(asObject(input).kwargs ?? input)
  if (body.role != null) return toPromptField([body])
  if (!holdsPrompt(body)) throw new Skip('its input is not the messages or the request that the model got')
  const hasParts = asObjects(body.messages).some(({ parts }) => parts != null)
  return hasParts ? { ...body, messages: undefined, ...toPromptField(asObjects(body.messages)) } : body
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
  const [promptTokens, outputTokens] = [sum(/input/), sum(/output/)]
  // If the parts add up to more than the total, the integration counted cached or reasoning tokens twice.
  const overlaps = (promptTokens ?? 0) + (outputTokens ?? 0) > (toCount(details.total) || Infinity)
  return toUsage({
    promptTokens: overlaps ? details.input : promptTokens,
    outputTokens: overlaps ? details.output : outputTokens,
    cacheReadTokens: sum(/cache_read|cached/),
    cacheWriteTokens: sum(/cache_(creation|write)/),
  })
}

/** Langfuse's observations. Its blob export spells fields with underscores, and its pages and API in camel case. */
export const langfuseReader: LogReader = {
  recognizes: (row) =>
    'project_id' in row ||
    'projectId' in row ||
    ('type' in row && (row.start_time ?? row.startTime) != null && ('trace_id' in row || 'traceId' in row)),
  rowLists: ['observations', 'data'],
  read(row) {
    if (toWord(row.type) !== 'generation') throw new SetAside('not_generation')
    if (toWord(row.level) === 'error') throw new SetAside('failed')
    if (isTrue(unpackObject(row.metadata).cache_hit)) throw new SetAside('cache_hits')
    const body = readInput(unpack(row.input))
    return {
      id: toName(row.id),
      timestamp: row.start_time ?? row.startTime,
      request: keepVendorFields({
        ...(body.messages != null &&
          body.system == null && { tools: readTools(row.tool_definitions ?? row.toolDefinitions) }),
        ...unpackObject(row.model_parameters ?? row.modelParameters),
        ...body,
        model: toName(row.provided_model_name ?? row.providedModelName ?? row.model) ?? body.model,
      }),
      response: readOutput(unpack(row.output)),
      usage: readUsage(unpackObject(row.usage_details ?? row.usageDetails)),
    }
  },
}
