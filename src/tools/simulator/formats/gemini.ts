import { asList, asObject, isObject, type Json } from '../../../core/util/json'
import type { ModelSpec } from '../../../vendors/models/types'
import { checkKnownFields, fieldSet, hasField } from '../fields'
import { badField } from '../rejection'
import type { Block, Part, Prompt } from '../types'

export const GEMINI_FIELDS = fieldSet(`
  cachedContent contents generationConfig labels model modelArmorConfig safetySettings serviceTier store
  systemInstruction toolConfig tools`)
const HEAD_FIELDS = ['systemInstruction', 'tools', 'toolConfig']
const FOREIGN_MARKERS = ['cache_control', 'prompt_cache_breakpoint', 'cachePoint']
const UNKNOWN = 'Invalid JSON payload received. Unknown name'
const GEMINI_4_TAIL_TOKENS = 2050

/** The SDK takes a string, a part, a list of either, one turn or a list of turns. */
function listTurns(contents: unknown): Json[] {
  const items = contents == null ? [] : [contents].flat()
  if (items.every((item) => isObject(item) && 'parts' in item)) return items as Json[]
  return [{ role: 'user', parts: items.map((item) => (typeof item === 'string' ? { text: item } : item)) }]
}

/** Takes the SDK's params, which have a `config`, or the REST body with a `model` beside it. */
export function openGemini({ config, model, ...body }: Json): Json {
  const { systemInstruction, tools, toolConfig, cachedContent } = asObject(config)
  return {
    ...(config != null && { systemInstruction, tools, toolConfig, cachedContent }),
    ...body,
    model: typeof model === 'string' ? model.replace(/^(.*\/)?models\//, '') : model,
  }
}

function readTurn({ parts }: Json, part: Part, role: string, path: string): Block[] {
  if (asList(parts).length === 0) throw badField(`${path}.parts`, 'Must not be empty')
  return asList(parts)
    .map(asObject)
    .map((item, index) => {
      const foreign = FOREIGN_MARKERS.find((name) => name in item)
      if (foreign) throw badField(`${path}.parts[${index}].${foreign}`, UNKNOWN)
      const isText = typeof item.text === 'string' && Object.keys(item).length === 1
      const media = hasField(item, 'inlineData') || hasField(item, 'fileData')
      return { part, role, content: isText ? item.text : item, opensMessage: index === 0, media }
    })
}

/** The blocks of a request or of an explicit cache. */
export function readGeminiBlocks({ tools, systemInstruction, contents }: Json): Block[] {
  const declared = asList(tools).flatMap((tool) => {
    const { functionDeclarations, ...others } = asObject(tool)
    return [...asList(functionDeclarations), ...(Object.keys(others).length > 0 ? [others] : [])]
  })
  return [
    ...declared.map((content): Block => ({ part: 'tools', role: 'tools', content })),
    ...listTurns(systemInstruction || undefined).flatMap((turn) =>
      readTurn(turn, 'system', 'system', 'systemInstruction'),
    ),
    ...listTurns(contents).flatMap((turn, index) =>
      readTurn(turn, 'messages', String(turn.role ?? 'user'), `contents[${index}]`),
    ),
  ]
}

export function readGemini(request: Json): Prompt {
  checkKnownFields(request, GEMINI_FIELDS, UNKNOWN)
  if (listTurns(request.contents).length === 0) throw badField('contents', 'contents is not specified')
  const cachedContent = request.cachedContent ? String(request.cachedContent) : undefined
  if (cachedContent && HEAD_FIELDS.some((name) => request[name] != null)) {
    throw badField(
      'cachedContent',
      'CachedContent can not be used with GenerateContent request setting system_instruction, tools or tool_config.',
    )
  }
  return { blocks: readGeminiBlocks(request), settings: { system: request.toolConfig }, cachedContent }
}

/** Gemini 4 bills the end of a cached prefix in full, unless at least as many uncached tokens follow it. */
export function countImplicitRead({ id }: ModelSpec, cached: number, tokens: number): number {
  const losesTail = id.startsWith('gemini-4') && tokens - cached < GEMINI_4_TAIL_TOKENS
  return losesTail ? Math.max(0, cached - GEMINI_4_TAIL_TOKENS) : cached
}
