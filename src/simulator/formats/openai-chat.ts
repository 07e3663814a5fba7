import { fieldSet, isBlank, isObject, type Json, listOf, objectOf, omit, textOrBlock, unknownField } from '../json'
import { InvalidRequest } from '../rejection'
import type { Block, Lifetime, Prompt, ReadContext } from '../types'

const FIELDS = fieldSet(`
  audio frequency_penalty function_call functions logit_bias logprobs max_completion_tokens max_tokens messages
  metadata modalities model moderation n parallel_tool_calls prediction presence_penalty prompt_cache_key
  prompt_cache_options prompt_cache_retention reasoning_effort response_format safety_identifier seed service_tier
  stop store stream stream_options temperature tool_choice tools top_logprobs top_p user verbosity web_search_options`)
const MODE_FIELDS = fieldSet('mode ttl')
const ROLES = fieldSet('system developer user assistant tool function')
const MEDIA = fieldSet('image_url input_audio file')
const BREAKPOINT = 'prompt_cache_breakpoint'
const MAX_KEY_LENGTH = 64
const IN_MEMORY_SECONDS = 300
const UNKNOWN = 'Unknown parameter'
const NOT_ON_MODEL = 'Not supported on this model'

export const isInstruction = (role: unknown) => role === 'system' || role === 'developer'

export const takesBreakpoint = (part: Json) =>
  part.type === 'text' ? !isBlank(part.text) : MEDIA.has(String(part.type))

function forbid(object: Json, path: string, ...names: string[]) {
  const found = names.find((name) => object[name] !== undefined)
  if (found) throw new InvalidRequest(`${path}.${found}`, UNKNOWN)
}

function checkFields(params: Json, { spec }: ReadContext) {
  const extra = unknownField(params, FIELDS)
  if (extra) throw new InvalidRequest(extra, UNKNOWN)
  if (listOf(params.messages).length === 0) throw new InvalidRequest('messages', 'At least one message is required')
  if (String(params.prompt_cache_key ?? '').length > MAX_KEY_LENGTH) {
    throw new InvalidRequest('prompt_cache_key', `String too long. The maximum length is ${MAX_KEY_LENGTH}.`)
  }
  if (params.stream_options != null && !params.stream) {
    throw new InvalidRequest('stream_options', 'Only allowed when stream is enabled')
  }
  if (params.prompt_cache_retention === 'in_memory' && spec.id === 'gpt-5.5') {
    throw new InvalidRequest('prompt_cache_retention', NOT_ON_MODEL)
  }
}

function checkCacheOptions(params: Json, { spec }: ReadContext) {
  const path = 'prompt_cache_options'
  if (spec.caching !== 'breakpoints') throw new InvalidRequest(path, NOT_ON_MODEL)
  if (params.prompt_cache_retention != null)
    throw new InvalidRequest(path, 'Cannot be sent with prompt_cache_retention')
  const options = objectOf(params.prompt_cache_options)
  const extra = unknownField(options, MODE_FIELDS)
  if (extra) throw new InvalidRequest(`${path}.${extra}`, UNKNOWN)
  if (!['implicit', 'explicit'].includes(String(options.mode ?? 'implicit'))) {
    throw new InvalidRequest(`${path}.mode`, "Supported values are 'implicit' and 'explicit'")
  }
  if ((options.ttl ?? '30m') !== '30m') throw new InvalidRequest(`${path}.ttl`, "The supported value is '30m'")
}

function breakpointOf(part: Json, path: string, { spec, options }: ReadContext): Lifetime {
  if (spec.caching !== 'breakpoints') throw new InvalidRequest(path, NOT_ON_MODEL)
  if (!takesBreakpoint(part)) throw new InvalidRequest(path, 'Not allowed on this content part')
  const breakpoint = objectOf(part[BREAKPOINT])
  if (breakpoint.mode !== 'explicit') throw new InvalidRequest(`${path}.mode`, "The supported value is 'explicit'")
  const extra = unknownField(breakpoint, MODE_FIELDS)
  if (extra) throw new InvalidRequest(`${path}.${extra}`, UNKNOWN)
  if ((breakpoint.ttl ?? '30m') === '30m') return 'short'
  if (breakpoint.ttl === '12h' && spec.longLifetime && options.chatTakesLongLifetime !== false) return 'long'
  throw new InvalidRequest(`${path}.ttl`, NOT_ON_MODEL)
}

function readMessage(message: Json, path: string, context: ReadContext): Block[] {
  if (!ROLES.has(String(message.role))) throw new InvalidRequest(`${path}.role`, 'Unexpected role')
  forbid(message, path, BREAKPOINT, 'cache_control')
  const { content } = message
  const role = [message.role, message.name, message.tool_call_id].filter(Boolean).join(' ')
  const blocks: Block[] = []
  if (typeof content === 'string') blocks.push({ part: 'messages', role, content })
  for (const [index, item] of listOf(content).entries()) {
    const at = `${path}.content[${index}]`
    if (!isObject(item)) throw new InvalidRequest(at, 'Expected an object')
    forbid(item, at, 'cache_control')
    blocks.push({
      part: 'messages',
      role,
      content: textOrBlock(omit(item, BREAKPOINT)),
      media: MEDIA.has(String(item.type)),
      marker: item[BREAKPOINT] == null ? undefined : breakpointOf(item, `${at}.${BREAKPOINT}`, context),
    })
  }
  for (const call of [...listOf(message.tool_calls), message.function_call, message.refusal, message.audio]) {
    if (call == null) continue
    forbid(objectOf(call), `${path}.tool_calls`, BREAKPOINT, 'cache_control')
    blocks.push({ part: 'messages', role, content: call })
  }
  const [first] = blocks
  if (!first) throw new InvalidRequest(`${path}.content`, 'Expected a string or at least one content part')
  first.opensMessage = true
  return blocks
}

function checkOrder(blocks: Block[]) {
  const firstShort = blocks.findIndex(({ marker }) => marker === 'short')
  if (firstShort >= 0 && blocks.findLastIndex(({ marker }) => marker === 'long') > firstShort) {
    throw new InvalidRequest(`${BREAKPOINT}.ttl`, "A '12h' breakpoint must not come after a '30m' breakpoint")
  }
}

export function readOpenAiChat(params: Json, context: ReadContext): Prompt {
  checkFields(params, context)
  if (params.prompt_cache_options != null) checkCacheOptions(params, context)

  const blocks = [...listOf(params.tools), ...listOf(params.functions)].map((tool, index): Block => {
    forbid(objectOf(tool), `tools[${index}]`, BREAKPOINT, 'cache_control')
    forbid(objectOf(objectOf(tool).function), `tools[${index}].function`, BREAKPOINT, 'cache_control')
    return { part: 'tools', role: 'tools', content: tool }
  })
  if (params.response_format != null) blocks.push({ part: 'system', role: 'format', content: params.response_format })

  const messages = listOf(params.messages).map(objectOf)
  let inHead = true
  for (const [index, message] of messages.entries()) {
    blocks.push(...readMessage(message, `messages[${index}]`, context))
    const end = blocks.at(-1) as Block
    const nextRole = messages[index + 1]?.role
    inHead &&= isInstruction(message.role)
    if (inHead && !isInstruction(nextRole)) end.implicitEnd = 'head'
    if (message.role === 'user' || (message.role === 'tool' && nextRole !== 'tool')) end.implicitEnd = 'turn'
  }
  if (context.options.orderedBreakpoints) checkOrder(blocks)

  const inMemory = context.spec.caching === 'automatic' && params.prompt_cache_retention === 'in_memory'
  return {
    blocks,
    settings: { tools: [params.prompt_cache_key, params.reasoning_effort, params.verbosity, params.service_tier] },
    explicitOnly: objectOf(params.prompt_cache_options).mode === 'explicit',
    shortSeconds: inMemory ? IN_MEMORY_SECONDS : undefined,
  }
}
