import { asList, asObject, copyWith, isObject, isPlainObject, type Json } from '../../core/util/json'
import { clamp, sum } from '../../core/util/numbers'
import { CHARS_PER_TOKEN } from '../../vendors/models/cost'
import type { Hasher } from '../../vendors/prompt/hasher'

/** Gemini refuses a request that names a cache and sets any of these, so a cache must hold them all. */
const HEAD_FIELDS = ['systemInstruction', 'tools', 'toolConfig']
const MAX_LEADING_CONTENTS = 16
/** Strings this long are hashed. It is the length of a hash, so no shorter string can be mistaken for one. */
const DIGEST_CHARS = 64
/** Other HTTP options can send the call to another account, or change its body. */
const HARMLESS_HTTP_OPTIONS = ['timeout', 'retryOptions']

/** An estimate of the text. Media is only noted, since its length says little about its tokens. */
interface Size {
  tokens: number
  media: boolean
}

/** A prefix that a cache could hold: the head fields and the first `depth` contents. */
export interface Head {
  key: string
  depth: number
  size: Size
  rest: Size
  /** The estimated tokens of the conversation's earlier turns that come after the head. */
  history: number
}

function measure(value: unknown, size: Size = { tokens: 0, media: false }): Size {
  if (typeof value === 'string') size.tokens += value.length / CHARS_PER_TOKEN
  else if (Array.isArray(value)) for (const item of value) measure(item, size)
  else if (isPlainObject(value)) {
    for (const [key, item] of Object.entries(value)) {
      if (key === 'inlineData' || key === 'fileData') size.media ||= item !== undefined
      else if (key !== 'thoughtSignature') {
        size.tokens += 1
        measure(item, size)
      }
    }
  }
  return size
}

const sumSizes = (sizes: Size[]): Size => ({
  tokens: sum(sizes, ({ tokens }) => tokens),
  media: sizes.some(({ media }) => media),
})

/** JSON with long strings as digests. Undefined for what JSON would not copy faithfully, such as a callable tool. */
function serializeForKey(value: unknown, hasher: Hasher): string | undefined {
  let faithful = true
  const text = JSON.stringify(value, function (this: Json, key) {
    const item = this[key]
    if (typeof item === 'string') return item.length < DIGEST_CHARS ? item : hasher.text(item).hex
    if (typeof item !== 'function' && typeof item !== 'bigint' && (!isObject(item) || isPlainObject(item))) return item
    faithful = false
    return undefined
  })
  return faithful ? text : undefined
}

function pickHeadFields(request: Json): Json {
  const config = asObject(request.config)
  return Object.fromEntries(HEAD_FIELDS.filter((name) => config[name] != null).map((name) => [name, config[name]]))
}

/** Empty where `contents` is a string or a list of parts, which is a single turn. */
function listTurns({ contents }: Json): Json[] {
  const turns = asList(contents)
  return turns.every((turn) => Array.isArray(asObject(turn).parts)) ? (turns as Json[]) : []
}

function mayNameCache({ model, config = {} }: Json): boolean {
  if (typeof model !== 'string' || !isPlainObject(config) || config.cachedContent != null) return false
  return Object.keys(asObject(config.httpOptions)).every((name) => HARMLESS_HTTP_OPTIONS.includes(name))
}

/** Shortest first. A cache may not end on the model's turn, and must leave the request a turn of its own. */
export function listHeads(request: Json, scope: string | undefined, hasher: Hasher): Head[] {
  if (!mayNameCache(request)) return []
  const fields = pickHeadFields(request)
  const turns = listTurns(request)
  const sizes = [measure(fields), ...(turns.length > 0 ? turns : [request.contents]).map((turn) => measure(turn))]
  const lastAnswer = turns.findLastIndex(({ role }) => role === 'model')
  const deepest = clamp(turns.length - 1, 0, MAX_LEADING_CONTENTS)
  const heads: Head[] = []
  let key = ''
  for (let depth = 0; depth <= deepest; depth++) {
    const turn = turns[depth - 1]
    const outline = serializeForKey(turn ?? [request.model, scope, fields], hasher)
    if (outline === undefined) break
    key = hasher.once(key + outline).hex
    if (turn ? turn.role === 'model' : Object.keys(fields).length === 0) continue
    heads.push({
      key,
      depth,
      size: sumSizes(sizes.slice(0, depth + 1)),
      rest: sumSizes(sizes.slice(depth + 1)),
      history: sumSizes(sizes.slice(depth + 1, lastAnswer + 1)).tokens,
    })
  }
  return heads
}

/** The head's share of the prompt tokens that the vendor reported. Media can't be sized, so with it this errs low. */
export function estimateHeadTokens({ size, rest }: Head, promptTokens: number): number {
  const share = (promptTokens * size.tokens) / (size.tokens + rest.tokens || 1)
  if (rest.media) return Math.min(share, size.tokens)
  return size.media ? Math.max(0, promptTokens - 2 * rest.tokens) : share
}

/** A deep copy. It must be taken in the same tick as the hash, since callers edit their objects in place. */
export function copyHeadContent(request: Json, { depth }: Head): Json {
  const contents = depth > 0 ? listTurns(request).slice(0, depth) : undefined
  return JSON.parse(JSON.stringify({ ...pickHeadFields(request), contents }))
}

/** A copy of the request that names a cache in place of the head. */
export function referToCache(request: Json, { depth }: Head, name: string): Json {
  const config = copyWith(request.config ?? {}, { cachedContent: name })
  for (const field of HEAD_FIELDS) delete config[field]
  return copyWith(request, { config, contents: depth > 0 ? listTurns(request).slice(depth) : request.contents })
}
