import { asList, asObject, isObject, type Json, omit } from '../../../core/util/json'
import { checkKnownFields, fieldSet, isBlankText, textOrBlock } from '../fields'
import { badField } from '../rejection'
import type { Block, Prompt, ReadContext, Ttl } from '../types'
import { checkMarkers, readMarkerTtl } from './anthropic'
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

export const CHAT_FIELDS = fieldSet(`
  audio frequency_penalty function_call functions logit_bias logprobs max_completion_tokens max_tokens messages
  metadata modalities model moderation n parallel_tool_calls prediction presence_penalty prompt_cache_key
  prompt_cache_options prompt_cache_retention reasoning_effort response_format safety_identifier seed service_tier
  stop store stream stream_options temperature tool_choice tools top_logprobs top_p user verbosity web_search_options`)
const ROLES = fieldSet('system developer user assistant tool function')
const MEDIA = fieldSet('image_url input_audio file')

/** OpenRouter puts the model's maker first. Groq does so too, for gpt-oss. */
export const isOpenRouter = (model: unknown) =>
  /^((anthropic|deepseek|google|mistralai|x-ai)\/|openai\/(?!gpt-oss))/.test(String(model))

export const takesBreakpoint = (part: Json) =>
  part.type === 'text' ? !isBlankText(part.text) : MEDIA.has(String(part.type))

function checkFields(params: Json, context: ReadContext) {
  const lenient = isOpenRouter(params.model) || context.spec.vendor !== 'openai'
  if (!lenient) checkKnownFields(params, CHAT_FIELDS, UNKNOWN)
  if (asList(params.messages).length === 0) throw badField('messages', 'At least one message is required')
  if (params.stream_options != null && !params.stream) {
    throw badField('stream_options', 'Only allowed when stream is enabled')
  }
  checkCacheFields(params, context, fieldSet('mode ttl'), false)
}

/** The marker on a content part. OpenRouter takes both styles, and drops the TTL of one that it translates. */
function readMarker(part: Json, path: string, context: ReadContext, routed: boolean): Ttl | undefined {
  const { spec, options } = context
  if (!routed) forbid(part, path, 'cache_control')
  if (routed && spec.caching === 'markers' && part.cache_control != null) {
    if (isBlankText(part.text)) throw badField(`${path}.cache_control`, 'Cannot be set on blank text')
    return readMarkerTtl(part.cache_control, `${path}.cache_control`, context)
  }
  if (routed && (spec.caching !== 'breakpoints' || part[BREAKPOINT] == null)) {
    return (part[BREAKPOINT] ?? part.cache_control) == null ? undefined : 'short'
  }
  const terms = { allowed: takesBreakpoint(part), takesLong: options.chatTakesLongLifetime !== false }
  return readBreakpoint(part, path, context, terms)
}

function checkRoutedMarkers(blocks: Block[], params: Json, context: ReadContext) {
  const last = blocks.at(-1)
  if (last && params.cache_control != null)
    last.marker ??= readMarkerTtl(params.cache_control, 'cache_control', context)
  checkMarkers(blocks.flatMap(({ marker }) => (marker ? [{ path: 'cache_control', ttl: marker }] : [])))
}

function readMessage(message: Json, path: string, context: ReadContext, routed: boolean): Block[] {
  if (!ROLES.has(String(message.role))) throw badField(`${path}.role`, 'Unexpected role')
  forbid(message, path, BREAKPOINT, 'cache_control')
  const { content } = message
  const role = [message.role, message.name, message.tool_call_id].filter(Boolean).join(' ')
  const blocks: Block[] = []
  if (typeof content === 'string') blocks.push({ part: 'messages', role, content })
  for (const [index, item] of asList(content).entries()) {
    const at = `${path}.content[${index}]`
    if (!isObject(item)) throw badField(at, 'Expected an object')
    blocks.push({
      part: 'messages',
      role,
      content: textOrBlock(omit(item, BREAKPOINT, 'cache_control')),
      media: MEDIA.has(String(item.type)),
      marker: readMarker(item, at, context, routed),
    })
  }
  for (const call of [...asList(message.tool_calls), message.function_call, message.refusal, message.audio]) {
    if (call == null) continue
    forbid(asObject(call), `${path}.tool_calls`, BREAKPOINT, 'cache_control')
    blocks.push({ part: 'messages', role, content: call })
  }
  const [first] = blocks
  if (!first) throw badField(`${path}.content`, 'Expected a string or at least one content part')
  first.opensMessage = true
  return blocks
}

export function readOpenAiChat(params: Json, context: ReadContext): Prompt {
  checkFields(params, context)
  const routed = isOpenRouter(params.model)

  const blocks = [...asList(params.tools), ...asList(params.functions)].map((tool, index): Block => {
    if (!routed) forbid(asObject(tool), `tools[${index}]`, BREAKPOINT, 'cache_control')
    forbid(asObject(asObject(tool).function), `tools[${index}].function`, BREAKPOINT, 'cache_control')
    const marker = readMarker(asObject(tool), `tools[${index}]`, context, routed)
    return { part: 'tools', role: 'tools', content: omit(asObject(tool), 'cache_control'), marker }
  })
  if (params.response_format != null) blocks.push({ part: 'system', role: 'format', content: params.response_format })

  const messages = asList(params.messages).map(asObject)
  const turns: Turn[] = []
  for (const [index, message] of messages.entries()) {
    turns.push({ role: message.role, blocks: readMessage(message, `messages[${index}]`, context, routed) })
  }
  blocks.push(...withImplicitEnds(turns))
  if (context.spec.caching === 'markers') checkRoutedMarkers(blocks, params, context)
  return buildPrompt(blocks, params, context, [params.reasoning_effort, params.verbosity])
}
