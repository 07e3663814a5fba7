import { asList, asObject, asText, isObject, type Json, serializeSettings } from '../../../core/util/json'
import type { Block, Prompt } from '../../prompt/types'
import {
  blockAt,
  flatBlock,
  hasOnly,
  markLastBlock,
  nestedBlock,
  type Place,
  readTools,
  textBlock,
} from '../shared/blocks'
import { CACHE_CONTROL, forbidMarker, isCalledByCode, isHiddenTool, takesNoMarker } from '../shared/claude'

const SETTING_NAMES = {
  tools: ['mcp_servers'],
  system: ['speed'],
  messages: ['tool_choice', 'thinking', 'output_config'],
}

/** Only types known to take a marker get one. Thinking blocks and unknown types are skipped. */
const MARKABLE = new Set<unknown>(['image', 'document', 'search_result', 'tool_use', 'tool_result'])

/** Most of an agent's history is tool results of one text. Reading those directly avoids serializing them on each call. */
function readPlainResult({ content }: Json): string | undefined {
  if (!Array.isArray(content)) return asText(content)
  const [only] = content
  return content.length === 1 && isObject(only) && hasOnly(only, ['type', 'text']) ? asText(only.text) : undefined
}

function readBlock(place: Place, index: number, value: unknown): Block {
  const given = asObject(value)
  const resultText = given.type === 'tool_result' ? readPlainResult(given) : undefined
  let block: Block
  if (given.type === 'text' && typeof given.text === 'string') {
    block = textBlock(place, index, given.text, true, hasOnly(given, ['type', 'text', 'cache_control']))
  } else if (resultText !== undefined) {
    block = blockAt(place, index, 'tool-result', resultText)
    block.salt = asText(given.tool_use_id)
  } else {
    block = (asText(given.type)?.endsWith('tool_use') ? flatBlock : nestedBlock)(place, index, value, CACHE_CONTROL)
    if (given.type === 'tool_result') block.kind = 'tool-result'
  }
  if (given.cache_control) block.markers ??= [CACHE_CONTROL.readTtl(given.cache_control)]
  block.markable ||= MARKABLE.has(given.type)
  return block
}

function addContent(blocks: Block[], place: Place, content: unknown): void {
  if (typeof content === 'string') blocks.push(textBlock(place, 0, content))
  else if (Array.isArray(content))
    for (let index = 0; index < content.length; index++) blocks.push(readBlock(place, index, content[index]))
}

function addMessages(blocks: Block[], messages: unknown[]): void {
  const callsByCode = new Set<unknown>()
  for (let at = 0; at < messages.length; at++) {
    const message = asObject(messages[at])
    const start = blocks.length
    addContent(
      blocks,
      { part: 'messages', role: String(message.role), path: ['messages', at, 'content'] },
      message.content,
    )
    if (takesNoMarker(message)) blocks.slice(start).forEach(forbidMarker)
    if (!Array.isArray(message.content)) continue
    for (let index = 0; index < message.content.length; index++) {
      const given = asObject(message.content[index])
      if (given.type === 'tool_use' && isCalledByCode(given)) callsByCode.add(given.id)
      if (callsByCode.size > 0 && callsByCode.has(given.tool_use_id ?? given.id ?? null))
        forbidMarker(blocks[start + index] as Block)
    }
  }
}

export function read(request: Json): Prompt {
  const blocks = readTools(request, CACHE_CONTROL)
  for (const block of blocks)
    block.markable = block.name !== undefined && !isHiddenTool(asObject(asList(request.tools)[block.index]))
  addContent(blocks, { part: 'system', role: 'system', path: ['system'] }, request.system)
  addMessages(blocks, asList(request.messages))
  if (request.cache_control) markLastBlock(blocks, CACHE_CONTROL.readTtl(request.cache_control))

  const servers = request.mcp_servers
  const carriesThinking = () =>
    asList(request.messages).some((message) =>
      asList(asObject(message).content).some((block) => asText(asObject(block).type)?.endsWith('thinking')),
    )
  return {
    blocks,
    settings: {
      // The vendor adds these servers' tools to the prompt. Their credentials are no part of it.
      tools: Array.isArray(servers) ? serializeSettings(...servers.map((server) => asObject(server).url)) : undefined,
      system: serializeSettings(request.speed),
      messages: serializeSettings(request.tool_choice, request.thinking, request.output_config),
    },
    settingNames: SETTING_NAMES,
    thinkingOff: asObject(request.thinking).type === 'disabled' && !carriesThinking(),
  }
}
