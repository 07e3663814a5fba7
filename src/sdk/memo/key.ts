import { types } from 'node:util'
import { cacheResults } from '../../core/util/cache-results'
import { ContentCache } from '../../core/util/content-cache'
import { hidesFields, isLiteral, isObject, type Json } from '../../core/util/json'
import type { Hasher } from '../../vendors/prompt/hasher'

export interface SerializedRequest {
  serialized: string
  /** The request points at a URL or a file, whose content may change behind the same words. */
  linksOut: boolean
}

/** A longer text is represented by its hash. That is free, since the planner hashes it anyway. */
const LONGEST_INLINE = 96
const MAX_DEPTH = 200
const OPENING_FIELDS = new Set(['system', 'instructions', 'messages', 'input'])
const LINK = /^(ur[li]|(image|audio|video|document|file)_?ur[li]|file_?id)$/i
const namesLink = cacheResults((key: string) => LINK.test(key))

/** Where in the request a value is. It matters because a marker's key in a schema or a tool's input is content. */
type Place = 'request' | 'turns' | 'turn' | 'blocks' | 'block' | 'tool-config' | 'data'

const PLACES: Partial<Record<Place, Map<string, Place>>> = {
  request: new Map([
    ['messages', 'turns'],
    ['input', 'turns'],
    ['system', 'blocks'],
    ['tools', 'blocks'],
    ['toolConfig', 'tool-config'],
  ]),
  turn: new Map([
    ['content', 'blocks'],
    ['output', 'blocks'],
  ]),
  block: new Map([['content', 'blocks']]),
  'tool-config': new Map([['tools', 'blocks']]),
}

const isMarker = (key: string, place: Place) =>
  (key === 'cache_control' && (place === 'block' || place === 'request')) ||
  (key === 'prompt_cache_breakpoint' && place === 'block')

const isCachePoint = (item: unknown) =>
  (item as Json | null)?.cachePoint !== undefined && Object.keys(item as Json).length === 1

/** UTF-8 gives every lone surrogate the same bytes, so two texts that hold them could get the same hash. */
const isWellFormed = (text: string) => (text as string & { isWellFormed(): boolean }).isWellFormed()

/** A tool's text holds digests, so each hasher has its own cache. */
const toolCaches = new WeakMap<Hasher, ContentCache<SerializedRequest | undefined>>()

/** Writes a request as text for hashing. Unlike JSON, it never gives two different requests the same text. */
class RequestSerializer {
  serialized = ''
  linksOut = false
  /** The planner will want these texts' paragraphs too, and asking for them now spares it a second pass. */
  private inOpening = false

  constructor(private readonly hasher: Hasher) {}

  /** Returns false for a value that can't be written faithfully, such as a function or a class instance. */
  add(value: unknown, place: Place, depth: number): boolean {
    if (typeof value === 'string') {
      const isDigested = value.length > LONGEST_INLINE && isWellFormed(value)
      this.serialized += isDigested ? `#${this.hasher.text(value, this.inOpening).hex}` : `"${value.length}:${value}`
      return true
    }
    if (value === null || typeof value === 'boolean' || Number.isFinite(value)) {
      this.serialized += `=${value};`
      return true
    }
    if (typeof value !== 'object' || depth > MAX_DEPTH) return false
    if (Array.isArray(value)) return this.addItems(value, place, depth + 1)
    if (isLiteral(value)) return this.addFields(value as Json, place, depth + 1)
    if (!types.isUint8Array(value)) return false
    // A Buffer and a bare Uint8Array turn into different JSON.
    this.serialized += `${Buffer.isBuffer(value) ? 'B' : 'U'}${this.hasher.once(value).hex}`
    return true
  }

  private addItems(items: unknown[], place: Place, depth: number): boolean {
    const inner = place === 'turns' ? 'turn' : place === 'blocks' ? 'block' : 'data'
    this.serialized += '['
    for (const item of items) {
      if (inner === 'block' && isCachePoint(item)) continue
      if (inner === 'turn' && (item as Json | null)?.role === 'assistant') this.inOpening = false
      if (!this.add(item, inner, depth)) return false
    }
    this.serialized += ']'
    return !('toJSON' in items)
  }

  /** Writes what `addItems` would, but reuses the text of each tool that has not changed. */
  private addTools(tools: unknown[], depth: number): boolean {
    const cache = toolCaches.get(this.hasher) ?? new ContentCache()
    toolCaches.set(this.hasher, cache)
    const serializeTool = (tool: unknown) => {
      const serializer = new RequestSerializer(this.hasher)
      if (!serializer.add(tool, 'block', depth)) return undefined
      return { serialized: serializer.serialized, linksOut: serializer.linksOut }
    }
    this.serialized += '['
    for (const tool of tools) {
      if (isCachePoint(tool)) continue
      // The cache compares only what JSON shows.
      const written = isObject(tool) && hidesFields(tool) ? undefined : cache.get(tool, serializeTool)
      if (!written) return false
      this.serialized += written.serialized
      this.linksOut ||= written.linksOut
    }
    this.serialized += ']'
    return !('toJSON' in tools)
  }

  private addFields(fields: Json, place: Place, depth: number): boolean {
    const keys = Object.keys(fields)
    // SDK helpers hide parsers on response formats and tools. Messages have none, and checking them all is slow.
    const mayHide = depth <= 3 && place !== 'turn'
    if (typeof fields.toJSON === 'function' || (mayHide && hidesFields(fields))) return false
    // Only top-level keys are sorted, because in a schema their order decides the order of the answer's fields.
    if (place === 'request') keys.sort()
    const places = PLACES[place]
    this.serialized += '{'
    for (const key of keys) {
      const value = fields[key]
      if (value === undefined || isMarker(key, place)) continue
      if (typeof value === 'string' && namesLink(key) && !value.startsWith('data:')) this.linksOut = true
      if (place === 'request') this.inOpening = OPENING_FIELDS.has(key)
      this.serialized += `${key.length}:${key}`
      const isToolList = place === 'request' && key === 'tools' && Array.isArray(value)
      const isAdded = isToolList ? this.addTools(value, depth + 1) : this.add(value, places?.get(key) ?? 'data', depth)
      if (!isAdded) return false
    }
    this.serialized += '}'
    return true
  }
}

/** Covers every field but the cache markers. Undefined for a request that can't be written faithfully. */
export function serializeRequest(request: Json, beside: unknown[], hasher: Hasher): SerializedRequest | undefined {
  const serializer = new RequestSerializer(hasher)
  return serializer.add(beside, 'data', 0) && serializer.add(request, 'request', 0) ? serializer : undefined
}

export const digestRequest = ({ serialized }: SerializedRequest, hasher: Hasher) =>
  hasher.once(isWellFormed(serialized) ? serialized : JSON.stringify(serialized)).hex

/** Headers that change from one attempt to the next, and never change the answer. All others count, known or not. */
const INCIDENTAL_HEADER =
  /^(x-stainless-.*|user-agent|x-goog-api-client|content-length|accept-encoding|connection|date|idempotency-key|(x-(client-|ms-client-)?)?request-id|x-correlation-id|traceparent|tracestate|baggage|sentry-trace|b3|x-b3-.*|x-datadog-.*|x-amzn-trace-id|x-cloud-trace-context|amz-sdk-(invocation-id|request)|x-amz-user-agent)$/

/** What a request through `fetch` adds to its key. It holds credentials, so it is only ever hashed. */
export const describeWire = (url: URL, headers: Headers) => [
  url.href,
  [...headers].filter(([name]) => !INCIDENTAL_HEADER.test(name)),
]
