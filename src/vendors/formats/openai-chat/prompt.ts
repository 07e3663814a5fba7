import { asList, asObject, asText, type Json, serializeSettings } from '../../../core/util/json'
import type { CacheRules } from '../../models/types'
import type { Block, Part, Prompt } from '../../prompt/types'
import {
  countMarker,
  flatBlock,
  hasOnly,
  type MarkerField,
  markLastBlock,
  nestedBlock,
  type Place,
  readTools,
  textBlock,
} from '../shared/blocks'
import { CACHE_CONTROL, forbidMarker, takesNoMarker } from '../shared/claude'
import { BREAKPOINT, countImplicitWrite, MARKABLE_ROLES } from '../shared/openai-caching'

const SETTING_NAMES = {
  tools: ['prompt_cache_key', 'reasoning_effort', 'verbosity', 'service_tier', 'functions'],
  system: ['response_format'],
  messages: ['tool_choice', 'reasoning'],
}

const MARKABLE_TYPES = new Set<unknown>(['image_url', 'input_audio', 'file'])

function readPart(place: Place, index: number, value: unknown, field: MarkerField): Block {
  const takesMarker = MARKABLE_ROLES.has(place.role)
  if (typeof value === 'string') return textBlock(place, index, value, takesMarker)
  const part = asObject(value)
  if (part.type !== 'text' || typeof part.text !== 'string') {
    const block = nestedBlock(place, index, value, field)
    block.markable = takesMarker && field === BREAKPOINT && MARKABLE_TYPES.has(part.type)
    return block
  }
  const block = textBlock(place, index, part.text, takesMarker, hasOnly(part, ['type', 'text', field.name]))
  // OpenRouter turns either style of marker into the other, so both count.
  const given = part[field.name] ? field : BREAKPOINT
  if (part[given.name]) block.markers = [given.readTtl(part[given.name])]
  return block
}

function addMessage(blocks: Block[], part: Part, at: number, message: Json, field: MarkerField): void {
  const role = String(message.role)
  const place = { part, role, path: ['messages', at, 'content'] }
  const { content } = message
  const start = blocks.length
  if (typeof content === 'string') blocks.push(readPart(place, 0, content, field))
  for (const [index, value] of asList(content).entries()) {
    blocks.push(typeof value === 'string' ? flatBlock(place, index, value) : readPart(place, index, value, field))
  }
  for (const block of blocks.slice(start)) {
    block.salt = asText(message.tool_call_id ?? message.name)
    if (role === 'tool') block.kind = 'tool-result'
  }
  const calls = message.tool_calls ?? message.function_call
  if (calls) blocks.push(flatBlock({ part, role, path: ['messages', at, 'tool_calls'] }, 0, calls))
  if (field !== CACHE_CONTROL) return
  // The opening system messages become Claude's `system`, which has none of a message's limits.
  if ((part === 'messages' || message.clear_at != null) && takesNoMarker(message))
    blocks.slice(start).forEach(forbidMarker)
  for (const owner of [...asList(calls), message]) {
    const marker = asObject(owner).cache_control
    if (marker) countMarker(blocks.at(-1), field.readTtl(marker))
  }
}

export function read(request: Json, rules: CacheRules): Prompt {
  const field = rules.caching === 'markers' ? CACHE_CONTROL : BREAKPOINT
  const blocks = readTools(request, CACHE_CONTROL, (tool) => tool.function ?? tool.custom)
  let part: Part = 'system'
  for (const [at, value] of asList(request.messages).entries()) {
    const message = asObject(value)
    if (message.role !== 'system' && message.role !== 'developer') part = 'messages'
    addMessage(blocks, part, at, message, field)
  }
  if (field === CACHE_CONTROL && request.cache_control) markLastBlock(blocks, field.readTtl(request.cache_control))
  countImplicitWrite(request, blocks, rules)
  const { prompt_cache_key, reasoning_effort, verbosity, service_tier, functions } = request
  return {
    blocks,
    settings: {
      tools: serializeSettings(prompt_cache_key, reasoning_effort, verbosity, service_tier, functions),
      system: serializeSettings(request.response_format),
      messages: field === CACHE_CONTROL ? serializeSettings(request.tool_choice, request.reasoning) : undefined,
    },
    settingNames: SETTING_NAMES,
    thinkingOff: reasoning_effort === 'none',
  }
}
