import { asList, asObject, asText, type Json, serializeSettings } from '../../../core/util/json'
import type { Block, Edits, Prompt, Ttl } from '../../prompt/types'
import { countMarker, flatBlock, nestedBlock, type Place, textBlock } from '../shared/blocks'
import { CACHE_CONTROL, forbidMarker, takesNoMarker } from '../shared/claude'
import type { Dialect, Written } from '../shared/types'
import { writeEdits } from '../shared/write'

const SETTING_NAMES = { messages: ['toolChoice', 'thinking', 'output_config', 'outputConfig'] }

const DIALECT: Dialect = {
  textBlock: (text) => ({ text }),
  // Models with no long TTL refuse any `ttl`.
  marked: (block, ttl) => [
    block,
    { cachePoint: ttl === 'long' ? { type: 'default', ttl: '1h' } : { type: 'default' } },
  ],
}

/** Nova caches 20,000 tokens at most. Three characters a token errs on the safe side. */
const NOVA_MAX_CHARACTERS = 60_000

function readBlock(place: Place, index: number, value: unknown, next: Json): Block {
  const given = asObject(value)
  if (typeof given.text === 'string') return textBlock(place, index, given.text, true, Object.keys(given).length === 1)
  const block = (given.toolSpec || given.toolUse ? flatBlock : nestedBlock)(place, index, value)
  if (given.toolResult) block.kind = 'tool-result'
  block.name = asText(asObject(given.toolSpec).name)
  // Bedrock may refuse a cache point after reasoning, a document or an unknown block, or between tool calls or results.
  const endsRun = (given.toolUse && !next.toolUse) || (given.toolResult && !next.toolResult)
  block.markable = Boolean(given.toolSpec || given.image || endsRun)
  return block
}

export function read(request: Json): Prompt {
  const blocks: Block[] = []
  const points: [after: number, ttl: Ttl][] = []
  const add = (place: Place, list: unknown) => {
    for (const [index, value] of asList(list).entries()) {
      const { cachePoint } = asObject(value)
      if (cachePoint) points.push([Math.max(0, blocks.length - 1), CACHE_CONTROL.readTtl(cachePoint)])
      else blocks.push(readBlock(place, index, value, asObject(asList(list)[index + 1])))
    }
  }
  const { tools, toolChoice } = asObject(request.toolConfig)
  add({ part: 'tools', role: 'tools', path: ['toolConfig', 'tools'] }, tools)
  add({ part: 'system', role: 'system', path: ['system'] }, request.system)
  for (const [at, message] of asList(request.messages).entries()) {
    const { role, content } = asObject(message)
    const start = blocks.length
    add({ part: 'messages', role: String(role), path: ['messages', at, 'content'] }, content)
    if (takesNoMarker(asObject(message))) blocks.slice(start).forEach(forbidMarker)
  }
  for (const [after, ttl] of points) countMarker(blocks[after], ttl)

  const { thinking, output_config } = asObject(request.additionalModelRequestFields)
  const carriesThinking = () =>
    blocks.some(({ kind, text }) => kind === 'other' && text.startsWith('{"reasoningContent"'))
  return {
    blocks,
    settings: { messages: serializeSettings(toolChoice, thinking, output_config, request.outputConfig) },
    settingNames: SETTING_NAMES,
    thinkingOff: asObject(thinking).type === 'disabled' && !carriesThinking(),
  }
}

/** Nova takes no point among tools. Garner puts one only after text, and within the size that Nova caches. */
export function readForNova(request: Json): Prompt {
  const prompt = read(request)
  let characters = 0
  for (const block of prompt.blocks) {
    characters += (block.media ?? []).reduce((sum, { tokens }) => sum + 3 * tokens, block.text.length)
    block.markable &&= block.kind === 'text' && characters <= NOVA_MAX_CHARACTERS
    block.cuttable &&= block.markable
  }
  return prompt
}

export const write = (request: Json, edits: Edits): Written => ({
  request: writeEdits(request, edits, DIALECT),
  added: edits.markers.length > 0 ? ['cachePoint'] : [],
})
