import { asList, asObject, isObject, type Json } from '../../core/util/json'

/**
 * Frameworks such as the AI SDK and LangChain take parameters that look like a vendor's request, and refuse or mangle
 * a vendor's blocks. Camel case alone proves nothing, because Mistral's and OpenRouter's own SDKs use it too.
 */

/** No vendor takes these at the top of a request, in any format. */
// biome-ignore format: one list
export const FRAMEWORK_FIELDS = [
  'abortSignal', 'activeTools', 'allowSystemInMessages', 'callbacks', 'configurable', 'headers', 'includeRawChunks',
  'maxRetries', 'maxSteps', 'modelKwargs', 'modelSettings', 'onAbort', 'onChunk', 'onError', 'onFinish', 'onStepFinish',
  'output', 'prepareStep', 'providerOptions', 'runName', 'schema', 'schemaName', 'stopSequences', 'stopWhen',
  'systemInstructions', 'systemPrompt', 'systemPrompts', 'timeout',
] as const

/** Some vendor takes each of these, but none takes it beside `messages`. */
export const NOT_BESIDE_MESSAGES = ['config', 'instructions', 'maxOutputTokens', 'prompt'] as const

const FIELDS = new Set<string>(FRAMEWORK_FIELDS)
const ROLES = new Set<unknown>(['human', 'ai', 'generic', 'placeholder', 'model', 'toolResult'])
// biome-ignore format: one list
const PART_TYPES = new Set<unknown>([
  'tool-call', 'tool-result', 'tool-approval-request', 'tool-approval-response', 'tool_call', 'toolCall',
  'function_call_result', 'hosted_tool_call',
])

/** Where frameworks keep a vendor's own settings, on a message or on a part. */
const carriesOptions = (item: Json) =>
  (item.providerOptions ?? item.providerData ?? item.additional_kwargs ?? item.lc_kwargs) !== undefined

const isFrameworkPart = (part: Json) =>
  PART_TYPES.has(part.type) ||
  carriesOptions(part) ||
  (part.type !== undefined && (part.image ?? part.mediaType ?? part.source_type) !== undefined)

const isFrameworkItem = (item: unknown) =>
  // LangChain takes a message as a pair of role and text.
  Array.isArray(item) ||
  (isObject(item) && (isFrameworkPart(item) || asList(item.content).some((part) => isFrameworkPart(asObject(part)))))

const isFrameworkMessage = (message: unknown) =>
  !isObject(message) ||
  typeof message.role !== 'string' ||
  ROLES.has(message.role) ||
  message.parts !== undefined ||
  isFrameworkItem(message)

/** Vendors take a list of descriptions. Frameworks take a record by name, or tools that can be run. */
const hasFrameworkTools = ({ tools }: Json) =>
  isObject(tools) ||
  asList(tools).some((tool) => {
    const { execute, invoke, inputSchema, schema } = asObject(tool)
    return (execute ?? invoke ?? inputSchema ?? schema) !== undefined
  })

/** Whether the parameters hold a field, a message or a tool that only a framework takes. */
export function isForFramework(params: Json): boolean {
  if (Object.keys(params).some((name) => FIELDS.has(name) || name.startsWith('experimental_'))) return true
  if (hasFrameworkTools(params)) return true
  if (!Array.isArray(params.messages)) return asList(params.input).some(isFrameworkItem)
  return NOT_BESIDE_MESSAGES.some((name) => name in params) || params.messages.some(isFrameworkMessage)
}
