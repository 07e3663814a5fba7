import { asList, asObject, isObject, type Json, omit } from '../../core/util/json'
import type { ModelOverride, ModelSpec } from '../../vendors/models/types'
import { takesMarker } from './formats/anthropic'
import { isNova, takesCachePoint } from './formats/bedrock-converse'
import { readInvokeBody } from './formats/bedrock-invoke'
import { BREAKPOINT, isInstruction } from './formats/openai'
import { takesBreakpoint } from './formats/openai-chat'
import { inputItems, isInputPart, partsField } from './formats/openai-responses'
import { type Format, openRequest, resolveSpec } from './formats/table'
import type { Ttl } from './types'

/** The head is the tools and the system prompt, and the tail is the last message. */
interface Placement {
  head?: Ttl
  tail?: Ttl
  /** The vendor chooses: Claude's top-level marker, or OpenAI's implicit mode. */
  vendorChooses?: boolean
}

const PLACEMENTS = {
  none: {},
  'vendor-default': { vendorChooses: true },
  usual: { head: 'short', tail: 'short' },
  'head-only': { head: 'short' },
  'head-long': { head: 'long', tail: 'short' },
  'all-long': { head: 'long', tail: 'long' },
} satisfies Record<string, Placement>

export type FixedRule = keyof typeof PLACEMENTS
export const FIXED_RULES = Object.keys(PLACEMENTS) as FixedRule[]

/** Removes marker fields from a list of blocks or messages, and from the content that they hold. */
function removeMarkers(list: unknown, ...fields: string[]): unknown {
  if (!Array.isArray(list)) return list
  return list.map((item) => {
    if (!isObject(item)) return item
    const bare = omit(item, ...fields)
    const holder = ['content', 'output'].find((name) => Array.isArray(item[name]))
    return holder ? { ...bare, [holder]: removeMarkers(item[holder], ...fields) } : bare
  })
}

/** Adds `marker` to the last block that can take it. */
function addMarker(content: unknown, marker: Json, canTake: (block: Json) => boolean, type = 'text'): unknown {
  const blocks = typeof content === 'string' ? [{ type, text: content }] : asList(content)
  const index = blocks.findLastIndex((block) => isObject(block) && canTake(block))
  return index < 0 ? content : blocks.with(index, { ...asObject(blocks[index]), ...marker })
}

function markMessage(messages: unknown[], index: number, marker: Json, canTake: (block: Json) => boolean) {
  const message = messages[index]
  if (isObject(message)) messages[index] = { ...message, content: addMarker(message.content, marker, canTake) }
}

const cacheControl = (ttl: Ttl, spec: ModelSpec) => ({
  cache_control: { type: 'ephemeral', ...(ttl === 'long' && spec.longLifetime && { ttl: '1h' }) },
})

function placeAnthropic(params: Json, { head, tail, vendorChooses }: Placement, spec: ModelSpec): Json {
  const marker = (ttl: Ttl) => cacheControl(ttl, spec)
  const messages = asList(removeMarkers(params.messages, 'cache_control'))
  const request: Json = { ...omit(params, 'cache_control'), messages, ...(vendorChooses && marker('short')) }
  for (const part of ['tools', 'system']) {
    if (params[part] == null) continue
    const bare = removeMarkers(params[part], 'cache_control')
    request[part] = head ? addMarker(bare, marker(head), takesMarker) : bare
  }
  if (tail) markMessage(messages, messages.length - 1, marker(tail), takesMarker)
  return request
}

function placeInvoke(params: Json, placement: Placement, spec: ModelSpec): Json {
  // Bedrock has no top-level marker, so there is nothing for the vendor to choose.
  // It refuses any marker for a model that it does not cache.
  const allowed = spec.caching === 'markers' ? { ...placement, vendorChooses: false } : {}
  const body = placeAnthropic(readInvokeBody(params), allowed, spec)
  if (params.body === undefined) return body
  const text = JSON.stringify(body)
  return { ...params, body: typeof params.body === 'string' ? text : new TextEncoder().encode(text) }
}

function placeConverse(params: Json, { head, tail }: Placement, spec: ModelSpec): Json {
  const placePoint = (list: unknown, ttl?: Ttl) => {
    const bare = asList(list).filter((item) => !asObject(item).cachePoint)
    const last = bare.findLastIndex((item) => takesCachePoint(asObject(item)))
    if (!ttl || last < 0 || spec.caching !== 'markers') return bare
    const cachePoint = { type: 'default', ...(ttl === 'long' && spec.longLifetime && { ttl: '1h' }) }
    return bare.toSpliced(last + 1, 0, { cachePoint })
  }
  const messages = asList(params.messages).map(asObject)
  const { toolConfig, system } = params
  return {
    ...params,
    ...(isObject(toolConfig) && {
      toolConfig: { ...toolConfig, tools: placePoint(toolConfig.tools, isNova(spec) ? undefined : head) },
    }),
    ...(system != null && { system: placePoint(system, head) }),
    messages: messages.map((message, index) => ({
      ...message,
      content: placePoint(message.content, index === messages.length - 1 ? tail : undefined),
    })),
  }
}

const breakpoint = (ttl: Ttl, spec: ModelSpec) => ({
  [BREAKPOINT]: { mode: 'explicit', ...(ttl === 'long' && spec.longLifetime && { ttl: '12h' }) },
})

function lastInstruction(messages: unknown[]) {
  const firstTurn = messages.findIndex((message) => !isInstruction(asObject(message).role))
  return (firstTurn < 0 ? messages.length : firstTurn) - 1
}

/** A rule that marks the tail keeps implicit mode, because only that looks back for the previous turn's write. */
const withMode = (params: Json, { tail, vendorChooses }: Placement): Json => ({
  ...omit(params, 'prompt_cache_options', 'prompt_cache_retention'),
  ...(!tail && !vendorChooses && { prompt_cache_options: { mode: 'explicit' } }),
})

function placeOpenAiChat(params: Json, placement: Placement, spec: ModelSpec): Json {
  const isClaude = spec.caching === 'markers'
  if (!isClaude && spec.caching !== 'breakpoints') return params
  const { head, tail, vendorChooses } = placement
  const marker = isClaude ? cacheControl : breakpoint
  const messages = asList(removeMarkers(params.messages, BREAKPOINT, 'cache_control'))
  if (head) markMessage(messages, lastInstruction(messages), marker(head, spec), takesBreakpoint)
  if (tail) markMessage(messages, messages.length - 1, marker(tail, spec), takesBreakpoint)
  if (!isClaude) return { ...withMode(params, placement), messages }
  return {
    ...omit(params, 'cache_control'),
    ...(params.tools != null && { tools: removeMarkers(params.tools, 'cache_control') }),
    ...(vendorChooses && cacheControl('short', spec)),
    messages,
  }
}

function placeOpenAiResponses(params: Json, placement: Placement, spec: ModelSpec): Json {
  if (spec.caching !== 'breakpoints') return params
  const input = asList(removeMarkers(inputItems(params), BREAKPOINT))
  const mark = (index: number, ttl: Ttl) => {
    const item = asObject(input[index])
    const field = partsField(item)
    if (!field || item.role === 'assistant') return
    input[index] = { ...item, [field]: addMarker(item[field], breakpoint(ttl, spec), isInputPart, 'input_text') }
  }
  if (placement.head) mark(lastInstruction(input), placement.head)
  if (placement.tail) mark(input.length - 1, placement.tail)
  return { ...withMode(params, placement), input }
}

const PLACERS: Record<Format, typeof placeAnthropic> = {
  anthropic: placeAnthropic,
  'bedrock-invoke': placeInvoke,
  'bedrock-converse': placeConverse,
  'openai-chat': placeOpenAiChat,
  'openai-responses': placeOpenAiResponses,
  gemini: (params) => params,
}

/**
 * The request with this rule's markers in place of its own. `params` is not changed. A model that caches by itself
 * can't be told otherwise, so it gets the same request under every rule, even `none`.
 */
export function applyFixedRule<P extends object>(
  rule: FixedRule,
  format: Format,
  params: P,
  models?: Record<string, ModelOverride>,
): P {
  const spec = resolveSpec(format, openRequest(format, params), models)
  return PLACERS[format](asObject(params), PLACEMENTS[rule], spec) as P
}
