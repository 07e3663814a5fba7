import { asList, asObject, asText, copyWith, type Json, serializeSettings } from '../../../core/util/json'
import type { CacheRules } from '../../models/types'
import type { Block, Edits, Part, Prompt } from '../../prompt/types'
import { hasOnly, type MarkerField, nestedBlock, type Place, readTools, textBlock } from '../shared/blocks'
import {
  breakpointDialect,
  breakpointsIn,
  countImplicitWrite,
  MARKABLE_ROLES,
  writeOpenAi,
} from '../shared/openai-caching'
import type { Written } from '../shared/types'

const SETTING_NAMES = {
  tools: ['prompt_cache_key', 'reasoning.effort', 'text.verbosity', 'service_tier'],
  system: ['text.format', 'prompt'],
}

const MARKABLE_TYPES = new Set<unknown>(['input_image', 'input_file', 'input_audio'])
const FUNCTION_OUTPUTS = new Set<unknown>(['function_call_output', 'custom_tool_call_output'])

function readPart(place: Place, index: number, value: unknown, field: MarkerField): Block {
  const part = asObject(value)
  const takesMarker = MARKABLE_ROLES.has(place.role)
  if ((part.type !== 'input_text' && part.type !== 'output_text') || typeof part.text !== 'string') {
    const block = nestedBlock(place, index, value, field)
    block.markable = takesMarker && MARKABLE_TYPES.has(part.type)
    return block
  }
  const isBare = hasOnly(part, ['type', 'text', field.name])
  const block = textBlock(place, index, part.text, takesMarker && part.type === 'input_text', isBare)
  if (part.prompt_cache_breakpoint) block.markers = [field.readTtl(part.prompt_cache_breakpoint)]
  return block
}

function readContent(place: Place, content: unknown, field: MarkerField): Block[] {
  if (typeof content === 'string') return [textBlock(place, 0, content, MARKABLE_ROLES.has(place.role))]
  return asList(content).map((value, index) => readPart(place, index, value, field))
}

const isContent = (value: unknown) => typeof value === 'string' || Array.isArray(value)

function readItem(part: Part, at: number, item: Json, field: MarkerField): Block[] {
  const { type = 'message', role } = item
  if (type === 'message' && isContent(item.content)) {
    return readContent({ part, role: String(role), path: ['input', at, 'content'] }, item.content, field)
  }
  const isResult = /_(output|response)$/.test(String(type))
  const place = { part, role: asText(role) ?? (isResult ? 'tool' : 'assistant'), path: ['input', at] }
  const blocks =
    FUNCTION_OUTPUTS.has(type) && isContent(item.output)
      ? readContent({ ...place, path: ['input', at, 'output'] }, item.output, field)
      : [nestedBlock(place, 0, item, field)]
  for (const block of isResult ? blocks : []) {
    block.kind = 'tool-result'
    block.salt = asText(item.call_id)
    block.cuttable = false
  }
  return blocks
}

export function read(request: Json, rules: CacheRules, instructionsLast = false): Prompt {
  const blocks = readTools(request)
  const addInstructions = (part: Part) => {
    if (typeof request.instructions !== 'string') return
    const block = textBlock({ part, role: 'developer', path: ['instructions'] }, 0, request.instructions, false)
    // The last block's kind is what tells a tool loop from a chat.
    if (instructionsLast) block.kind = blocks.at(-1)?.kind === 'tool-result' ? 'tool-result' : 'other'
    blocks.push(block)
  }
  if (!instructionsLast) addInstructions('system')
  if (typeof request.input === 'string') {
    blocks.push(textBlock({ part: 'messages', role: 'user', path: ['input'] }, 0, request.input))
  }
  const items = asList(request.input).map(asObject)
  const field = breakpointsIn(request)
  let part: Part = 'system'
  for (const [at, item] of items.entries()) {
    if (item.role !== 'system' && item.role !== 'developer') part = 'messages'
    blocks.push(...readItem(part, at, item, field))
  }
  if (instructionsLast) addInstructions('messages')
  countImplicitWrite(request, blocks, rules)

  const { effort } = asObject(request.reasoning)
  const { format, verbosity } = asObject(request.text)
  return {
    blocks,
    settings: {
      tools: serializeSettings(request.prompt_cache_key, effort, verbosity, request.service_tier),
      system: serializeSettings(format, request.prompt),
      messages: serializeSettings(request.previous_response_id ?? request.conversation),
    },
    settingNames: SETTING_NAMES,
    thinkingOff: effort === 'none' && !items.some(({ type }) => type === 'reasoning' || type === 'item_reference'),
  }
}

export function write(request: Json, edits: Edits, rules: CacheRules): Written {
  const written = writeOpenAi(request, edits, rules, breakpointDialect('input_text', breakpointsIn(request)))
  const { input } = written.request
  if (typeof request.input !== 'string' || typeof input === 'string') return written
  // A string stands for one user message, so its parts need that message around them.
  return { ...written, request: copyWith(written.request, { input: [{ role: 'user', content: input }] }) }
}
