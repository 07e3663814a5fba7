import { types } from 'node:util'
import { type Fields, isLiteral } from './values'

export interface Digester {
  /** Remembered by string. */
  text(text: string, withParagraphs?: boolean): { hex: string }
  once(data: string | Uint8Array): { hex: string }
}

export interface RequestDigest {
  hex: string
  /** The request points at a URL or a file, whose content may change behind the same words. */
  linksOut: boolean
}

/** A text longer than its digest goes in by its digest, which the planner needs anyway. */
const LONGEST_INLINE = 96
const MAX_DEPTH = 200
const OPENING_FIELDS = new Set(['system', 'instructions', 'messages', 'input'])
const LINK = /^(ur[li]|(image|audio|video|document|file)_?ur[li]|file_?id)$/i

/** Where a value stands. A marker is one only on a block: the same key in a schema or a tool's input is content. */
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
  (item as Fields | null)?.cachePoint !== undefined && Object.keys(item as Fields).length === 1

/** UTF-8 gives every lone surrogate the same bytes. */
const isWellFormed = (text: string) => (text as string & { isWellFormed(): boolean }).isWellFormed()

/** Spells a request out so that no two requests read alike. */
class Speller {
  spelling = ''
  linksOut = false
  /** The planner will want these texts' paragraphs too, and asking for them now spares it a second pass. */
  private inOpening = false

  constructor(private readonly digester: Digester) {}

  /** False for a value that can't be spelled faithfully. */
  add(value: unknown, place: Place, depth: number): boolean {
    if (typeof value === 'string') {
      const isDigested = value.length > LONGEST_INLINE && isWellFormed(value)
      this.spelling += isDigested ? `#${this.digester.text(value, this.inOpening).hex}` : `"${value.length}:${value}`
      return true
    }
    if (value === null || typeof value === 'boolean' || Number.isFinite(value)) {
      this.spelling += `=${value};`
      return true
    }
    if (typeof value !== 'object' || depth > MAX_DEPTH) return false
    if (Array.isArray(value)) return this.addItems(value, place, depth + 1)
    if (isLiteral(value)) return this.addFields(value as Fields, place, depth + 1)
    if (!types.isUint8Array(value)) return false
    // A Buffer and a bare Uint8Array turn into different JSON.
    this.spelling += `${Buffer.isBuffer(value) ? 'B' : 'U'}${this.digester.once(value).hex}`
    return true
  }

  private addItems(items: unknown[], place: Place, depth: number): boolean {
    const inner = place === 'turns' ? 'turn' : place === 'blocks' ? 'block' : 'data'
    this.spelling += '['
    for (const item of items) {
      if (inner === 'block' && isCachePoint(item)) continue
      if (inner === 'turn' && (item as Fields | null)?.role === 'assistant') this.inOpening = false
      if (!this.add(item, inner, depth)) return false
    }
    this.spelling += ']'
    return !('toJSON' in items)
  }

  private addFields(fields: Fields, place: Place, depth: number): boolean {
    const keys = Object.keys(fields)
    // SDK helpers hide their parsers on formats and tools. Turns are many, and hide nothing that shapes an answer.
    const mayHide = depth <= 3 && place !== 'turn'
    if (typeof fields.toJSON === 'function' || (mayHide && Reflect.ownKeys(fields).length > keys.length)) return false
    // Below the top, order is kept: in a schema it decides the order of the answer.
    if (place === 'request') keys.sort()
    const places = PLACES[place]
    this.spelling += '{'
    for (const key of keys) {
      const value = fields[key]
      if (value === undefined || isMarker(key, place)) continue
      if (typeof value === 'string' && LINK.test(key) && !value.startsWith('data:')) this.linksOut = true
      if (place === 'request') this.inOpening = OPENING_FIELDS.has(key)
      this.spelling += `${key.length}:${key}`
      if (!this.add(value, places?.get(key) ?? 'data', depth)) return false
    }
    this.spelling += '}'
    return true
  }
}

/** Covers every field but the cache markers. Undefined for a request that can't be hashed faithfully. */
export function digestRequest(request: Fields, beside: unknown[], digester: Digester): RequestDigest | undefined {
  const speller = new Speller(digester)
  if (!speller.add(beside, 'data', 0) || !speller.add(request, 'request', 0)) return undefined
  const { spelling, linksOut } = speller
  return { hex: digester.once(isWellFormed(spelling) ? spelling : JSON.stringify(spelling)).hex, linksOut }
}

/** Headers that change from one attempt to the next, and never change the answer. All others count, known or not. */
const INCIDENTAL_HEADER =
  /^(x-stainless-.*|user-agent|x-goog-api-client|content-length|accept-encoding|connection|date|idempotency-key|(x-(client-|ms-client-)?)?request-id|x-correlation-id|traceparent|tracestate|baggage|sentry-trace|b3|x-b3-.*|x-datadog-.*|x-amzn-trace-id|x-cloud-trace-context|amz-sdk-(invocation-id|request)|x-amz-user-agent)$/

/** What a request through `fetch` adds to its key. It holds credentials, so it is only ever hashed. */
export const describeWire = (url: URL, headers: Headers) => [
  url.href,
  [...headers].filter(([name]) => !INCIDENTAL_HEADER.test(name)),
]
