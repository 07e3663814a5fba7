import type { CacheRules } from '../../models/types'
import type { Block, Part, Prompt } from '../../prompt/types'
import { asList, asObject, asText, type Json, serializeSettings } from '../../util/json'
import { CACHE_CONTROL, writeCacheControl } from '../anthropic/adapter'
import { flatBlock, type MarkerField, markLastBlock, nestedBlock, type Place, textBlock } from '../blocks'
import { BREAKPOINT, breakpointDialect, countImplicitWrite, writeOpenAi } from '../openai-caching'
import type { Adapter } from '../types'
import { forbidMarker, takesNoMarker } from '../unmarkable'
import { readUsage, streamUsage } from '../usage'

const DIALECT = breakpointDialect('text')
const MARKABLE_ROLES = new Set(['system', 'developer', 'user', 'tool'])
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
  const isBare = Object.keys(part).every((key) => key === 'type' || key === 'text' || key === field.name)
  const block = textBlock(place, index, part.text, takesMarker, isBare)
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
  const last = blocks.at(-1)
  for (const owner of [...asList(calls), message]) {
    const marker = asObject(owner).cache_control
    if (marker && last) last.markers = [...(last.markers ?? []), field.readTtl(marker)]
  }
}

function read(request: Json, rules: CacheRules): Prompt {
  const field = rules.caching === 'markers' ? CACHE_CONTROL : BREAKPOINT
  const tools: Place = { part: 'tools', role: 'tools', path: ['tools'] }
  const blocks = asList(request.tools).map((tool, index) => {
    const block = flatBlock(tools, index, tool, CACHE_CONTROL)
    block.name = asText(asObject(asObject(tool).function ?? asObject(tool).custom).name)
    return block
  })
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
    thinkingOff: reasoning_effort === 'none',
  }
}

export const openAiChat: Adapter = {
  format: 'openai-chat',
  caching: ['breakpoints', 'automatic'],
  // The types allow 12h on a Chat breakpoint, but nothing says that the server does, and usage would not show it.
  takesLong: false,
  read,
  write: (request, edits, rules) => writeOpenAi(request, edits, rules, DIALECT),
  readUsage,
  streamUsage,
}

/** Claude through OpenRouter, which passes on `cache_control` and may drop its TTL. */
export const chatWithMarkers: Adapter = { ...openAiChat, caching: ['markers'], write: writeCacheControl }
