import { asList, asObject, isObject, type Json, omit } from '../../../core/util/json'
import type { ModelSpec } from '../../../vendors/models/types'
import { isBlankText } from '../fields'
import { badField, cachingDenied, UNKNOWN_FIELD } from '../rejection'
import type { Block, Part, Prompt, ReadContext } from '../types'
import { checkMarkers, type Marker, readMarkerTtl } from './anthropic'

const MEDIA = ['image', 'document', 'video', 'audio']
const NOVA_MAX_CACHED_TOKENS = 20_000

export const isNova = (spec: ModelSpec) => spec.vendor === 'amazon'

export const takesCachePoint = (block: Json) => !block.reasoningContent && !isBlankText(block.text)

export const openConverse = (params: Json): Json => ({
  ...omit(params, 'modelId'),
  model: params.modelId ?? params.model,
})

/** Bytes become base64, as they do on the wire. */
function encodeBytes(value: unknown): unknown {
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64')
  if (Array.isArray(value)) return value.map(encodeBytes)
  if (!isObject(value)) return value
  return Object.fromEntries(Object.entries(value).map(([name, inner]) => [name, encodeBytes(inner)]))
}

class Reader {
  readonly blocks: Block[] = []
  readonly markers: Marker[] = []

  constructor(private readonly context: ReadContext) {}

  list(list: unknown, part: Part, role: string, path: string) {
    if (!Array.isArray(list)) throw badField(path, 'Expected a list')
    for (const [index, item] of list.entries()) {
      const at = `${path}.${index}`
      const members = Object.keys(asObject(item)).filter((name) => item[name] !== undefined)
      if (members.includes('cache_control')) throw badField(`${at}.cache_control`, UNKNOWN_FIELD)
      if (members.length !== 1) throw badField(at, `Exactly one member must be set. Found: ${members}`)
      if (item.cachePoint) this.point(item.cachePoint, list[index - 1], part, `${at}.cachePoint`)
      else this.block(item, { part, role, opensMessage: index === 0 && part !== 'tools' }, at)
    }
  }

  private block(item: Json, place: Pick<Block, 'part' | 'role' | 'opensMessage'>, path: string) {
    if (isBlankText(item.text)) throw badField(`${path}.text`, 'The text field is blank')
    const results = asList(asObject(item.toolResult).content).map(asObject)
    if (results.some(({ cachePoint }) => cachePoint)) {
      throw badField(`${path}.toolResult.content.cachePoint`, UNKNOWN_FIELD)
    }
    const { signature } = asObject(asObject(item.reasoningContent).reasoningText)
    this.blocks.push({
      ...place,
      content: typeof item.text === 'string' ? item.text : encodeBytes(item),
      media: [item, ...results].some((block) => MEDIA.some((name) => block[name])),
      ...(typeof signature === 'string' && { signature, path }),
    })
  }

  private point(point: unknown, before: unknown, part: Part, path: string) {
    const { spec } = this.context
    if (spec.caching !== 'markers') throw cachingDenied(path)
    if (part === 'tools' && isNova(spec)) throw badField(path, 'This model takes no cache point in tools')
    if (!isObject(before) || before.cachePoint) throw badField(path, 'There is nothing available to cache')
    if (!takesCachePoint(before)) throw badField(path, 'Cannot be inserted after a reasoning block')
    if (!spec.longLifetime && asObject(point).ttl !== undefined) throw badField(`${path}.ttl`, UNKNOWN_FIELD)
    const ttl = readMarkerTtl(point, path, this.context, 'default')
    const end = this.blocks.at(-1) as Block
    this.markers.push({ path, ttl })
    end.marker = ttl
  }
}

export function readConverse(request: Json, context: ReadContext): Prompt {
  const extras = asObject(request.additionalModelRequestFields)
  if ((request.cache_control ?? extras.cache_control) != null) throw badField('cache_control', UNKNOWN_FIELD)
  const messages = asList(request.messages).map(asObject)
  if (messages.length === 0) throw badField('messages', 'At least one message is required')

  const reader = new Reader(context)
  const { tools, toolChoice } = asObject(request.toolConfig)
  if (tools != null) reader.list(tools, 'tools', 'tools', 'toolConfig.tools')
  if (request.system != null) reader.list(request.system, 'system', 'system', 'system')
  for (const [index, { role, content }] of messages.entries()) {
    reader.list(content, 'messages', String(role), `messages.${index}.content`)
  }
  checkMarkers(reader.markers, 'cachePoint')

  const thinking = asObject(extras.thinking)
  return {
    blocks: reader.blocks,
    settings: {
      messages: [
        toolChoice ?? { auto: {} },
        omit(thinking, 'block_binding'),
        extras.output_config,
        request.outputConfig,
      ],
    },
    maxCachedTokens: isNova(context.spec) ? NOVA_MAX_CACHED_TOKENS : undefined,
  }
}
