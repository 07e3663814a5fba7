import type { Block, Prompt } from '../prompt/types'
import { blockAt, flatBlock, type MarkerField, markLastBlock, nestedBlock, type Place, textBlock } from './blocks'
import { changed, isObject, type Json, listOf, objectOf, settingsOf, textOf } from './json'
import type { Adapter, Dialect } from './types'
import { forbidMarker, isCalledByCode, isHiddenTool, takesNoMarker } from './unmarkable'
import { readUsage, streamUsage } from './usage'
import { writeEdits } from './write'

export const CACHE_CONTROL: MarkerField = {
  name: 'cache_control',
  lifetimeOf: (marker) => (objectOf(marker).ttl === '1h' ? 'long' : 'short'),
}

const CLAUDE_DIALECT: Dialect = {
  textBlock: (text) => ({ type: 'text', text }),
  marked: (block, lifetime) => [
    changed(block, { cache_control: lifetime === 'long' ? { type: 'ephemeral', ttl: '1h' } : { type: 'ephemeral' } }),
  ],
}

/** Only types known to take a marker get one. Thinking, and whatever is new, is passed over. */
const MARKABLE = new Set<unknown>(['image', 'document', 'search_result', 'tool_use', 'tool_result'])

const hasOnly = (block: Json, fields: string[]) => Object.keys(block).every((key) => fields.includes(key))

/** A result that is one text needs no JSON, which spares copying the bulk of an agent's history on each call. */
function plainResultText({ content }: Json): string | undefined {
  if (!Array.isArray(content)) return textOf(content)
  const [only] = content
  return content.length === 1 && isObject(only) && hasOnly(only, ['type', 'text']) ? textOf(only.text) : undefined
}

function readBlock(place: Place, index: number, value: unknown): Block {
  const given = objectOf(value)
  const resultText = given.type === 'tool_result' ? plainResultText(given) : undefined
  let block: Block
  if (given.type === 'text' && typeof given.text === 'string') {
    block = textBlock(place, index, given.text, true, hasOnly(given, ['type', 'text', 'cache_control']))
  } else if (resultText !== undefined) {
    block = blockAt(place, index, 'tool-result', resultText)
    block.salt = textOf(given.tool_use_id)
  } else {
    block = (textOf(given.type)?.endsWith('tool_use') ? flatBlock : nestedBlock)(place, index, value, CACHE_CONTROL)
    if (given.type === 'tool_result') block.kind = 'tool-result'
  }
  if (given.cache_control) block.markers ??= [CACHE_CONTROL.lifetimeOf(given.cache_control)]
  block.markable ||= MARKABLE.has(given.type)
  return block
}

function addContent(blocks: Block[], place: Place, content: unknown): void {
  if (typeof content === 'string') blocks.push(textBlock(place, 0, content))
  else for (const [index, value] of listOf(content).entries()) blocks.push(readBlock(place, index, value))
}

function addMessages(blocks: Block[], messages: unknown[]): void {
  const callsByCode = new Set<unknown>()
  for (const [at, value] of messages.entries()) {
    const message = objectOf(value)
    const start = blocks.length
    addContent(
      blocks,
      { part: 'messages', role: String(message.role), path: ['messages', at, 'content'] },
      message.content,
    )
    if (takesNoMarker(message)) blocks.slice(start).forEach(forbidMarker)
    for (const [index, item] of listOf(message.content).entries()) {
      const given = objectOf(item)
      if (given.type === 'tool_use' && isCalledByCode(given)) callsByCode.add(given.id)
      if (callsByCode.size > 0 && callsByCode.has(given.tool_use_id ?? given.id ?? null))
        forbidMarker(blocks[start + index] as Block)
    }
  }
}

function read(request: Json): Prompt {
  const tools: Place = { part: 'tools', role: 'tools', path: ['tools'] }
  const blocks = listOf(request.tools).map((tool, index) => {
    const block = flatBlock(tools, index, tool, CACHE_CONTROL)
    block.name = textOf(objectOf(tool).name)
    block.markable = block.name !== undefined && !isHiddenTool(objectOf(tool))
    return block
  })
  addContent(blocks, { part: 'system', role: 'system', path: ['system'] }, request.system)
  addMessages(blocks, listOf(request.messages))
  if (request.cache_control) markLastBlock(blocks, CACHE_CONTROL.lifetimeOf(request.cache_control))

  const carriesThinking = () =>
    listOf(request.messages).some((message) =>
      listOf(objectOf(message).content).some((block) => textOf(objectOf(block).type)?.endsWith('thinking')),
    )
  return {
    blocks,
    settings: {
      // The vendor adds these servers' tools to the prompt. Their credentials are no part of it.
      tools: settingsOf(...listOf(request.mcp_servers).map((server) => objectOf(server).url)),
      system: settingsOf(request.speed),
      messages: settingsOf(request.tool_choice, request.thinking, request.output_config),
    },
    thinkingOff: objectOf(request.thinking).type === 'disabled' && !carriesThinking(),
  }
}

export const writeCacheControl: Adapter['write'] = (request, edits) => ({
  request: writeEdits(request, edits, CLAUDE_DIALECT),
  added: edits.markers.length > 0 ? [CACHE_CONTROL.name] : [],
})

export const anthropic: Adapter = {
  format: 'anthropic',
  caching: ['markers', 'automatic'],
  takesLong: true,
  hidesPrompt: (request) => request.thread != null,
  read,
  write: writeCacheControl,
  readUsage,
  streamUsage,
}
