import type { ModelOverride, ModelSpec } from '../models/types'
import { takesMarker } from './formats/anthropic'
import { isInstruction, takesBreakpoint } from './formats/openai-chat'
import { type Format, rejectingAs, specOf } from './formats/table'
import { isObject, type Json, listOf, objectOf, omit } from './json'
import type { Lifetime } from './types'

/** The head is the tools and the system prompt, and the tail is the last message. */
interface Placement {
  head?: Lifetime
  tail?: Lifetime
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

/** Removes a marker field from a list of blocks or messages, and from the content that they hold. */
function unmarked(list: unknown, field: string): unknown {
  if (!Array.isArray(list)) return list
  return list.map((item) => {
    if (!isObject(item)) return item
    const bare = omit(item, field)
    return Array.isArray(item.content) ? { ...bare, content: unmarked(item.content, field) } : bare
  })
}

/** Adds `marker` to the last block that can take it. */
function marked(content: unknown, marker: Json, canTake: (block: Json) => boolean): unknown {
  const blocks = typeof content === 'string' ? [{ type: 'text', text: content }] : listOf(content)
  const index = blocks.findLastIndex((block) => isObject(block) && canTake(block))
  return index < 0 ? content : blocks.with(index, { ...objectOf(blocks[index]), ...marker })
}

function markMessage(messages: unknown[], index: number, marker: Json, canTake: (block: Json) => boolean) {
  const message = messages[index]
  if (isObject(message)) messages[index] = { ...message, content: marked(message.content, marker, canTake) }
}

function placeAnthropic(params: Json, { head, tail, vendorChooses }: Placement, spec: ModelSpec): Json {
  const marker = (lifetime: Lifetime) => ({
    cache_control: { type: 'ephemeral', ...(lifetime === 'long' && spec.longLifetime && { ttl: '1h' }) },
  })
  const messages = listOf(unmarked(params.messages, 'cache_control'))
  const request: Json = { ...omit(params, 'cache_control'), messages, ...(vendorChooses && marker('short')) }
  for (const part of ['tools', 'system']) {
    if (params[part] == null) continue
    const bare = unmarked(params[part], 'cache_control')
    request[part] = head ? marked(bare, marker(head), takesMarker) : bare
  }
  if (tail) markMessage(messages, messages.length - 1, marker(tail), takesMarker)
  return request
}

function placeOpenAiChat(params: Json, { head, tail, vendorChooses }: Placement, spec: ModelSpec): Json {
  if (spec.caching !== 'breakpoints') return params
  const marker = (lifetime: Lifetime) => ({
    prompt_cache_breakpoint: { mode: 'explicit', ...(lifetime === 'long' && spec.longLifetime && { ttl: '12h' }) },
  })
  const messages = listOf(unmarked(params.messages, 'prompt_cache_breakpoint'))
  const firstTurn = messages.findIndex((message) => !isInstruction(objectOf(message).role))
  if (head) markMessage(messages, (firstTurn < 0 ? messages.length : firstTurn) - 1, marker(head), takesBreakpoint)
  if (tail) markMessage(messages, messages.length - 1, marker(tail), takesBreakpoint)
  // A rule that marks the tail needs implicit mode, or it would never find the turn before.
  const mode = tail || vendorChooses ? {} : { prompt_cache_options: { mode: 'explicit' } }
  return { ...omit(params, 'prompt_cache_options', 'prompt_cache_retention'), messages, ...mode }
}

const PLACERS: Record<Format, typeof placeAnthropic> = { anthropic: placeAnthropic, 'openai-chat': placeOpenAiChat }

/**
 * The request with this rule's markers in place of its own. `params` is not changed. A model that caches by itself
 * can't be told otherwise, so it gets the same request under every rule: take `cost.inputUncached` for no caching.
 */
export function applyFixedRule<P extends object>(
  rule: FixedRule,
  format: Format,
  params: P,
  models?: Record<string, ModelOverride>,
): P {
  const request = objectOf(params)
  const spec = rejectingAs(format, () => specOf(format, request, models))
  return PLACERS[format](request, PLACEMENTS[rule], spec) as P
}
