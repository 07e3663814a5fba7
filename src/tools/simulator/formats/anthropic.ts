import { asList, asObject, isObject, type Json, omit } from '../../../core/util/json'
import { checkKnownFields, fieldSet, isBlankText, textOrBlock } from '../fields'
import { badField, UNKNOWN_FIELD } from '../rejection'
import type { Block, Part, Prompt, ReadContext, Ttl } from '../types'

export const ANTHROPIC_FIELDS = fieldSet(`
  betas billing_policy cache_control compaction container context_management diagnostics fallback_credit_token
  fallbacks inference_geo max_tokens mcp_servers messages metadata model output_config output_format service_tier
  speed stop_sequences stream system temperature thinking thread tool_choice tools top_k top_p user_profile_id
  workspace_id`)
const MARKER_FIELDS = fieldSet('type ttl')
const ROLES = fieldSet('user assistant system')
const THINKING = fieldSet('thinking redacted_thinking')
const MAX_MARKERS = 4
/** These models drop earlier thinking once an ordinary user turn follows it. */
const FORGETS_THINKING = /^claude-(3-|haiku-4|opus-4(-1)?$|sonnet-4(-5)?$)/
const BEFORE_4_6 = /^claude-(3-|\w+-4(-[15])?$)/

export const takesMarker = (block: Json) =>
  !THINKING.has(String(block.type)) && !block.defer_loading && !isBlankText(block.text)

export interface Marker {
  path: string
  ttl: Ttl
}

export function readMarkerTtl(marker: unknown, path: string, { spec }: ReadContext, type = 'ephemeral'): Ttl {
  if (!isObject(marker) || marker.type !== type) throw badField(path, `type should be '${type}'`)
  checkKnownFields(marker, MARKER_FIELDS, UNKNOWN_FIELD, path)
  if (marker.ttl === undefined || marker.ttl === '5m') return 'short'
  if (marker.ttl === '1h' && spec.longLifetime) return 'long'
  throw badField(`${path}.ttl`, 'This ttl is not supported on this model')
}

/** Flattens a request into blocks, and keeps each marker that it meets. */
class Reader {
  readonly blocks: Block[] = []
  readonly markers: Marker[] = []
  hasImages = false
  hasCitations = false
  /** The last block that a top-level marker could land on. */
  lastEligible?: Block
  /** True while reading a message that has `clear_at`. */
  isClearing = false
  private lastType: unknown
  private readonly callsByCode = new Set<unknown>()

  constructor(readonly context: ReadContext) {}

  content(content: unknown, part: Part, role: string, path: string, nested = false) {
    if (typeof content === 'string') {
      this.block({ type: 'text', text: content }, part, role, path, nested).fromString = true
    } else if (Array.isArray(content)) {
      for (const [index, item] of content.entries()) this.block(item, part, role, `${path}.${index}`, nested)
    } else throw badField(path, 'Input should be a string or a list')
  }

  message(content: unknown, part: Part, role: string, path: string) {
    const start = this.blocks.length
    this.content(content, part, role, path)
    const first = this.blocks[start]
    if (first) first.opensMessage = true
  }

  /** Why the vendor would refuse a marker on this block. */
  private refusalAt(item: Json): string | undefined {
    if (!takesMarker(item)) return 'Cannot be set on blank text, thinking or a deferred tool'
    if (this.isClearing) return 'Cannot be set in a message with clear_at'
    const id = item.type === 'tool_use' ? item.id : item.tool_use_id
    return id && this.callsByCode.has(id)
      ? 'Cannot be set on a tool call made by code execution, or on its result'
      : undefined
  }

  private block(item: unknown, part: Part, role: string, path: string, nested: boolean): Block {
    if (!isObject(item)) throw badField(path, 'Input should be an object')
    if (item.prompt_cache_breakpoint !== undefined) {
      throw badField(`${path}.prompt_cache_breakpoint`, UNKNOWN_FIELD)
    }
    const { type } = item
    const isResult = type === 'tool_result'
    const block: Block = {
      part,
      role,
      content: isResult ? omit(item, 'cache_control', 'content') : textOrBlock(omit(item, 'cache_control')),
      sharesPosition: nested || (type === this.lastType && (isResult || type === 'tool_use')),
      unread: item.defer_loading === true,
      media: type === 'image' || (type === 'document' && asObject(item.source).type === 'base64'),
    }
    if (THINKING.has(String(type))) Object.assign(block, { signature: String(item.signature ?? ''), path })
    if (String(asObject(item.caller).type).startsWith('code_execution')) this.callsByCode.add(item.id)
    this.hasImages ||= type === 'image'
    this.hasCitations ||= isObject(item.citations) && item.citations.enabled === true
    this.blocks.push(block)
    if (isResult && item.content != null) this.content(item.content, part, 'tool_result', `${path}.content`, true)
    if (!nested) this.lastType = type

    const end = this.blocks.at(-1) as Block
    const refusal = this.refusalAt(item)
    if (!refusal) this.lastEligible = end
    if (item.cache_control != null) {
      const at = `${path}.cache_control`
      if (refusal) throw badField(at, refusal)
      const ttl = readMarkerTtl(item.cache_control, at, this.context)
      this.markers.push({ path: at, ttl })
      end.marker ??= ttl
    }
    return block
  }
}

function checkFields(params: Json, { spec }: ReadContext) {
  checkKnownFields(params, ANTHROPIC_FIELDS, UNKNOWN_FIELD)
  if (asList(params.messages).length === 0) throw badField('messages', 'At least one message is required')
  if (params.inference_geo != null && BEFORE_4_6.test(spec.id)) {
    throw badField('inference_geo', 'Not supported on this model')
  }
  const forcesTool = ['any', 'tool'].includes(String(asObject(params.tool_choice).type))
  const format = asObject(params.output_config).format ?? params.output_format
  const needsOutput = params.stream || asObject(params.thinking).type === 'enabled' || format
  if (params.max_tokens === 0 && (forcesTool || needsOutput)) {
    throw badField('max_tokens', 'Cannot be 0 with streaming, thinking, an output format or a forced tool')
  }
}

function placeTopLevelMarker(marker: unknown, reader: Reader) {
  const ttl = readMarkerTtl(marker, 'cache_control', reader.context)
  const target = reader.lastEligible
  if (target?.marker && target.marker !== ttl) {
    throw badField('cache_control', 'The last block has a cache_control with another ttl')
  }
  reader.markers.push({ path: 'cache_control', ttl })
  if (target) target.marker = ttl
}

export function checkMarkers(markers: Marker[], field = 'cache_control') {
  if (markers.length > MAX_MARKERS) {
    const problem = `A maximum of ${MAX_MARKERS} blocks with ${field} may be provided. Found ${markers.length}.`
    throw badField(field, problem)
  }
  const late = markers.find(({ ttl }, index) => ttl === 'long' && markers[index - 1]?.ttl === 'short')
  if (late) throw badField(`${late.path}.ttl`, "A ttl='1h' marker must not come after a ttl='5m' marker")
}

function forgetEarlierThinking(blocks: Block[]) {
  const lastUserTurn = blocks.findLastIndex(
    ({ role, content }) => role === 'user' && asObject(content).type !== 'tool_result',
  )
  for (const block of blocks.slice(0, Math.max(0, lastUserTurn))) if (block.signature !== undefined) block.unread = true
}

export function readThinkingSettings({ thinking, output_config }: Json) {
  return [omit(asObject(thinking), 'block_binding'), asObject(output_config).effort ?? 'high']
}

export function readAnthropic(params: Json, context: ReadContext): Prompt {
  checkFields(params, context)
  const reader = new Reader(context)
  if (params.tools != null) reader.content(params.tools, 'tools', 'tools', 'tools')
  if (params.system) reader.message(params.system, 'system', 'system', 'system')
  for (const [index, message] of asList(params.messages).entries()) {
    const { role, content, cache_control, clear_at, output_config } = asObject(message)
    if (!ROLES.has(String(role))) throw badField(`messages.${index}.role`, 'Unexpected role')
    if (cache_control !== undefined) throw badField(`messages.${index}.cache_control`, UNKNOWN_FIELD)
    // A system message may do nothing but set the effort.
    if (role === 'system' && output_config && content === undefined) continue
    reader.isClearing = clear_at != null
    reader.message(content, 'messages', String(role), `messages.${index}.content`)
  }
  if (params.cache_control != null) placeTopLevelMarker(params.cache_control, reader)
  checkMarkers(reader.markers)
  if (FORGETS_THINKING.test(context.spec.id)) forgetEarlierThinking(reader.blocks)

  const { format } = asObject(params.output_config)
  return {
    blocks: reader.blocks,
    onlyWarms: params.max_tokens === 0,
    settings: {
      tools: params.workspace_id,
      system: [params.speed ?? 'standard', reader.hasCitations],
      messages: [params.tool_choice ?? { type: 'auto' }, reader.hasImages, readThinkingSettings(params), format],
    },
  }
}
