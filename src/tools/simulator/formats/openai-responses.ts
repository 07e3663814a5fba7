import { asList, asObject, isObject, type Json, omit } from '../../../core/util/json'
import type { ModelSpec } from '../../../vendors/models/types'
import { checkKnownFields, fieldSet, isBlankText } from '../fields'
import { badField } from '../rejection'
import type { Block, Prompt, ReadContext, Ttl } from '../types'
import {
  BREAKPOINT,
  buildPrompt,
  checkCacheFields,
  forbid,
  readBreakpoint,
  type Turn,
  UNKNOWN,
  withImplicitEnds,
} from './openai'

export const RESPONSES_FIELDS = fieldSet(`
  background client_metadata context_management conversation include input instructions max_output_tokens
  max_tool_calls metadata model moderation parallel_tool_calls previous_response_id prompt prompt_cache_key
  prompt_cache_options prompt_cache_retention reasoning safety_identifier service_tier store stream stream_options
  temperature text tool_choice tools top_logprobs top_p truncation user`)
const OPTION_FIELDS = fieldSet('mode ttl prewarm comparison_response_id')
const ROLES = fieldSet('system developer user assistant')
const MEDIA = fieldSet('input_image input_file input_audio')
const TOOL_OUTPUTS = fieldSet('function_call_output custom_tool_call_output')
/** Begins the simulator's own response ids. Any other id, as in a replayed log, can't be looked up and is accepted. */
const OWN_ID_PREFIX = 'resp_sim'
/** Signatures from elsewhere, as in a replayed log, can't be checked and are let through. */
export const OUR_SIGNATURE = 'simulated-'

export const isInputPart = (part: Json) =>
  part.type === 'input_text' ? !isBlankText(part.text) : MEDIA.has(String(part.type))

export const inputItems = ({ input }: Json) =>
  typeof input === 'string' ? [{ role: 'user', content: input }] : asList(input)

/** Where an item keeps its text or its content parts, if it has any. */
export function partsField(item: Json) {
  if (TOOL_OUTPUTS.has(String(item.type))) return 'output'
  return (item.type ?? 'message') === 'message' && item.role !== undefined ? 'content' : undefined
}

/** From GPT-6.2, `instructions` goes after the input, where it is never cached. */
function instructionsGoLast({ id }: ModelSpec) {
  const [, major = 0, minor = 0] = /^gpt-(\d+)(?:\.(\d+))?/.exec(id) ?? []
  return Number(major) > 6 || (Number(major) === 6 && Number(minor) >= 2)
}

/** The signature of one of the simulator's reasoning items, whether it comes back whole or as a reference. */
function findSignature({ type, id, encrypted_content }: Json): string | undefined {
  if (type !== 'reasoning' && type !== 'item_reference') return undefined
  const text = String(encrypted_content ?? id)
  const start = text.lastIndexOf(OUR_SIGNATURE)
  return start < 0 ? undefined : text.slice(start)
}

function readItem(item: unknown, path: string, context: ReadContext, inherited?: Ttl): Turn {
  if (!isObject(item)) throw badField(path, 'Expected an object')
  forbid(item, path, BREAKPOINT, 'cache_control')
  const field = partsField(item)
  if (!field) {
    const signature = findSignature(item)
    const thought = signature && { content: { reasoning: signature }, signature, path }
    const content = item.type === 'function_call' ? [item.call_id, item.name, item.arguments] : item
    return {
      role: item.type,
      blocks: [{ part: 'messages', role: 'assistant', content, opensMessage: true, ...thought }],
    }
  }
  if (field === 'content' && !ROLES.has(String(item.role))) throw badField(`${path}.role`, 'Unexpected role')
  const role = field === 'output' ? `tool ${item.call_id}` : String(item.role)
  const textType = role === 'assistant' ? 'output_text' : 'input_text'
  const parts = typeof item[field] === 'string' ? [{ type: textType, text: item[field] }] : asList(item[field])
  const blocks = parts.map(asObject).map((part, index): Block => {
    const at = `${path}.${field}[${index}]`
    forbid(part, at, 'cache_control')
    const isText = typeof part.text === 'string'
    if (isText && part.type !== textType) throw badField(`${at}.type`, `The supported value is '${textType}'`)
    return {
      part: 'messages',
      role,
      content: isText ? part.text : omit(part, BREAKPOINT),
      opensMessage: index === 0,
      media: MEDIA.has(String(part.type)),
      marker: readBreakpoint(part, at, context, { allowed: isInputPart(part), takesLong: true, inherited }),
    }
  })
  return { role: field === 'output' ? 'tool' : role, blocks }
}

function readHistory(id: unknown, { history }: ReadContext): Block[] {
  if (typeof id !== 'string') return []
  const stored = history?.(id)
  // A thought that one request drops is still there for the next.
  if (stored) return stored.map((block) => (block.signature ? { ...block, unread: false } : block))
  if (history && id.startsWith(OWN_ID_PREFIX)) {
    throw badField('previous_response_id', `Previous response with id '${id}' not found.`)
  }
  return [{ part: 'messages', role: 'history', content: id, opensMessage: true }]
}

export function readOpenAiResponses(params: Json, context: ReadContext): Prompt {
  checkKnownFields(params, RESPONSES_FIELDS, UNKNOWN)
  const items = inputItems(params)
  if (items.length === 0 && (params.previous_response_id ?? params.prompt ?? params.conversation) == null) {
    throw badField('input', 'One of input, previous_response_id, prompt or conversation is required')
  }
  if (params.instructions != null && typeof params.instructions !== 'string') {
    throw badField('instructions', 'Expected a string')
  }
  const ttl = checkCacheFields(params, context, OPTION_FIELDS, true)

  const head = asList(params.tools).map((tool, index): Block => {
    forbid(asObject(tool), `tools[${index}]`, BREAKPOINT, 'cache_control')
    return { part: 'tools', role: 'tools', content: tool, unread: asObject(tool).defer_loading === true }
  })
  const { format, verbosity } = asObject(params.text)
  if (format != null) head.push({ part: 'system', role: 'format', content: format })

  const goLast = instructionsGoLast(context.spec)
  const instructions: Block[] = params.instructions
    ? [{ part: 'system', role: 'instructions', content: params.instructions, opensMessage: true, followsInput: goLast }]
    : []
  const turns = withImplicitEnds([
    { role: 'developer', blocks: goLast ? [] : instructions },
    ...(params.previous_response_id
      ? [{ role: 'history', blocks: readHistory(params.previous_response_id, context) }]
      : []),
    ...items.map((item, index) => readItem(item, `input[${index}]`, context, ttl)),
  ])
  const blocks = [...head, ...turns, ...(goLast ? instructions : [])]
  const { effort } = asObject(params.reasoning)
  return {
    ...buildPrompt(blocks, params, context, [effort, verbosity]),
    implicitTtl: ttl,
    onlyWarms: asObject(params.prompt_cache_options).prewarm === true,
    stored: params.store !== false,
  }
}

/** What `previous_response_id` brings back: the input and the answer, without tools, instructions or breakpoints. */
export function buildHistory({ blocks }: Prompt, output: object[], context: ReadContext): Block[] {
  const input = blocks.filter(({ part }) => part === 'messages')
  return [
    ...input.map((block) => (block.marker ? { ...block, marker: undefined } : block)),
    ...output.flatMap((item) => readItem(item, 'output', context).blocks),
  ]
}
