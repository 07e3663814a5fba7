import { asObject, copyWith, isObject, type Json } from '../../core/util/json'
import { gather } from '.'

const MARKER_FIELDS = gather(({ marker }) => (marker?.isBlock ? undefined : marker?.name))
const MARKER_BLOCKS = gather(({ marker }) => (marker?.isBlock ? marker.name : undefined))

/** The fields that are searched for markers. A tool's schema and a tool call's input are user data, so they are not. */
const IN_REQUEST = gather(({ marker }) => marker?.holders)
const IN_BLOCK = ['tools', 'content', 'output', 'source', 'tool_calls']

const isMarkerBlock = (item: unknown) => MARKER_BLOCKS.some((name) => asObject(item)[name])

function omit(owner: Json, fields: string[]): Json {
  const present = fields.filter((field) => owner[field] !== undefined)
  if (present.length === 0) return owner
  const copy = copyWith(owner, {})
  for (const field of present) delete copy[field]
  return copy
}

function strip(value: unknown, inner: string[]): unknown {
  if (Array.isArray(value)) {
    const items = value.filter((item) => !isMarkerBlock(item)).map((item) => strip(item, inner))
    return items.length === value.length && items.every((item, at) => item === value[at]) ? value : items
  }
  if (!isObject(value)) return value
  let result = omit(value, MARKER_FIELDS)
  for (const field of inner) {
    const stripped = strip(value[field], IN_BLOCK)
    if (stripped !== value[field]) result = copyWith(result, { [field]: stripped })
  }
  return result
}

/** The request without its markers and its cache mode, in any format. It is the very same object where it had none. */
export function stripMarkers(request: Json): Json {
  const { prompt_cache_options: options, max_tokens } = request
  // A request for no answer is the caller's own cache warm-up, which would be pointless without its markers.
  if (max_tokens === 0 || asObject(options).prewarm) return request
  const bare = strip(request, IN_REQUEST) as Json
  const kept = isObject(options) ? omit(options, ['mode', 'ttl']) : options
  if (kept === options) return bare
  return Object.keys(asObject(kept)).length > 0
    ? copyWith(bare, { prompt_cache_options: kept })
    : omit(bare, ['prompt_cache_options'])
}
