import {
  asList,
  asObject,
  asText,
  isObject,
  isPlainObject,
  type Json,
  serializeSettings,
} from '../../../core/util/json'
import type { Block, Part, Path, Prompt } from '../../prompt/types'
import { blockAt, flatBlock, nestedBlock, type Place, textBlock } from '../shared/blocks'

const SETTING_NAMES = { tools: ['cachedContent', 'toolConfig'] }

/** Gemini counts an image as this many tokens at its default resolution. */
const IMAGE_TOKENS = 1120

/** The REST API takes each field under two spellings. */
const chooseSpelling = (owner: Json, camel: string, snake: string) => (owner[snake] === undefined ? camel : snake)

function readPart(place: Place, index: number, value: unknown): Block {
  const part = asObject(value)
  const text = asText(value) ?? (Object.keys(part).length === 1 ? asText(part.text) : undefined)
  if (text !== undefined) return textBlock(place, index, text, false)
  const block = nestedBlock(place, index, value)
  if (part.functionResponse ?? part.function_response) block.kind = 'tool-result'
  if (asText(asObject(part.inlineData).mimeType)?.startsWith('image/')) {
    for (const media of block.media ?? []) media.tokens = IMAGE_TOKENS
  }
  return block
}

/** The SDK takes a string, a part or a content, or a list of either, wherever the REST API takes contents. */
function addContents(blocks: Block[], part: Part, path: Path, given: unknown): void {
  if (given == null) return
  const loose: Place = { part, role: part === 'system' ? 'system' : 'user', path }
  for (const [index, value] of (Array.isArray(given) ? given : [given]).entries()) {
    const { parts, role } = asObject(value)
    if (parts === undefined) {
      blocks.push(readPart(loose, index, value))
      continue
    }
    const own = Array.isArray(given) ? [...path, index, 'parts'] : [...path, 'parts']
    const place = { part, role: role === 'model' ? 'assistant' : loose.role, path: own }
    for (const [at, inner] of (Array.isArray(parts) ? parts : [parts]).entries())
      blocks.push(readPart(place, at, inner))
  }
}

/** Function declarations are listed first, because Garner sorts only the first list of tools. */
function readTools(tools: unknown[], path: Path): Block[] {
  const declared: Block[] = []
  const others: Block[] = []
  for (const [at, tool] of tools.entries()) {
    const whole: Place = { part: 'tools', role: 'tools', path: [...path, at] }
    // A callable tool is a live object, whose declarations the SDK fetches later.
    if (!isPlainObject(tool) || typeof tool.callTool === 'function') {
      others.push(blockAt(whole, 0, 'other', 'callable tool'))
      continue
    }
    const key = chooseSpelling(tool, 'functionDeclarations', 'function_declarations')
    const { [key]: declarations, ...rest } = tool
    const place = { ...whole, path: [...whole.path, key] }
    for (const [index, declaration] of asList(declarations).entries()) {
      declared.push({ ...flatBlock(place, index, declaration), name: asText(asObject(declaration).name) })
    }
    if (Object.keys(rest).length > 0) others.push(flatBlock(whole, 0, rest))
  }
  return [...declared, ...others]
}

export function read(request: Json): Prompt {
  // The SDK keeps under `config` what the REST body has at its root.
  const root = isObject(request.config) ? ['config'] : []
  const config = isObject(request.config) ? request.config : request
  const blocks = readTools(asList(config.tools), [...root, 'tools'])
  const system = chooseSpelling(config, 'systemInstruction', 'system_instruction')
  addContents(blocks, 'system', [...root, system], config[system])
  addContents(blocks, 'messages', ['contents'], request.contents)
  const { thinkingBudget } = asObject(asObject(config.generationConfig ?? config).thinkingConfig)
  return {
    blocks,
    settings: { tools: serializeSettings(findCacheName(request), config.toolConfig ?? config.tool_config) },
    settingNames: SETTING_NAMES,
    thinkingOff: thinkingBudget === 0 && !blocks.some(({ text }) => text.includes('"thoughtSignature"')),
  }
}

export const findCacheName = (request: Json) =>
  asObject(request.config).cachedContent ?? request.cachedContent ?? request.cached_content
