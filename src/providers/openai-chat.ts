import type { TokenCounts } from '../models/cost'
import type { CacheRules } from '../models/types'
import type { Block, Part, Prompt } from '../prompt/types'
import { flatBlock, nestedBlock, type Place, textBlock } from './blocks'
import { countOf, type Json, listOf, objectOf, settingsOf, textOf } from './json'
import { BREAKPOINT, breakpointDialect, countImplicitWrite, writeOpenAi } from './openai-caching'
import type { Adapter } from './types'

const DIALECT = breakpointDialect('text')
const MARKABLE_ROLES = new Set(['system', 'developer', 'user', 'tool'])
const MARKABLE_TYPES = new Set<unknown>(['image_url', 'input_audio', 'file'])

function readPart(place: Place, index: number, value: unknown): Block {
  const takesMarker = MARKABLE_ROLES.has(place.role)
  if (typeof value === 'string') return textBlock(place, index, value, takesMarker)
  const part = objectOf(value)
  if (part.type !== 'text' || typeof part.text !== 'string') {
    const block = nestedBlock(place, index, value, BREAKPOINT)
    block.markable = takesMarker && MARKABLE_TYPES.has(part.type)
    return block
  }
  const isBare = Object.keys(part).every((key) => key === 'type' || key === 'text' || key === BREAKPOINT.name)
  const block = textBlock(place, index, part.text, takesMarker, isBare)
  if (part.prompt_cache_breakpoint) block.markers = [BREAKPOINT.lifetimeOf(part.prompt_cache_breakpoint)]
  return block
}

function addMessage(blocks: Block[], part: Part, at: number, message: Json): void {
  const role = String(message.role)
  const place = { part, role, path: ['messages', at, 'content'] }
  const { content } = message
  const start = blocks.length
  if (typeof content === 'string') blocks.push(readPart(place, 0, content))
  for (const [index, value] of listOf(content).entries()) {
    blocks.push(typeof value === 'string' ? flatBlock(place, index, value) : readPart(place, index, value))
  }
  for (const block of blocks.slice(start)) {
    block.salt = textOf(message.tool_call_id ?? message.name)
    if (role === 'tool') block.kind = 'tool-result'
  }
  const calls = message.tool_calls ?? message.function_call
  if (calls) blocks.push(flatBlock({ part, role, path: ['messages', at, 'tool_calls'] }, 0, calls))
}

function read(request: Json, rules: CacheRules): Prompt {
  const tools: Place = { part: 'tools', role: 'tools', path: ['tools'] }
  const blocks = listOf(request.tools).map((tool, index) => {
    const block = flatBlock(tools, index, tool)
    block.name = textOf(objectOf(objectOf(tool).function ?? objectOf(tool).custom).name)
    return block
  })
  let part: Part = 'system'
  for (const [at, value] of listOf(request.messages).entries()) {
    const message = objectOf(value)
    if (message.role !== 'system' && message.role !== 'developer') part = 'messages'
    addMessage(blocks, part, at, message)
  }
  countImplicitWrite(request, blocks, rules)
  const { prompt_cache_key, reasoning_effort, verbosity, service_tier, functions } = request
  return {
    blocks,
    settings: {
      tools: settingsOf(prompt_cache_key, reasoning_effort, verbosity, service_tier, functions),
      system: settingsOf(request.response_format),
    },
    thinkingOff: reasoning_effort === 'none',
  }
}

/** The prompt's total includes what was read and written. */
export function readChatUsage(usage: unknown): TokenCounts | null {
  const counts = objectOf(usage)
  const prompt = countOf(counts.prompt_tokens)
  if (prompt === undefined) return null
  const details = objectOf(counts.prompt_tokens_details)
  const read = countOf(details.cached_tokens) ?? 0
  const written = countOf(details.cache_write_tokens) ?? 0
  return {
    input_tokens: Math.max(0, prompt - read - written),
    output_tokens: countOf(counts.completion_tokens) ?? 0,
    cache_read_tokens: read,
    cache_write_tokens: written,
    cache_write_long_tokens: 0,
  }
}

export const openAiChat: Adapter = {
  format: 'openai-chat',
  caching: ['breakpoints', 'automatic'],
  // The types allow 12h on a Chat breakpoint, but nothing says that the server does, and usage would not show it.
  takesLong: false,
  read,
  write: (request, edits, rules) => writeOpenAi(request, edits, rules, DIALECT),
  readUsage: (response) => readChatUsage(objectOf(response).usage),
  streamUsage: (event, soFar) => readChatUsage(objectOf(event).usage) ?? soFar,
}
