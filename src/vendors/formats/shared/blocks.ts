import { ContentCache } from '../../../core/util/content-cache'
import { asList, asObject, asText, isBlank, type Json } from '../../../core/util/json'
import type { Block, Media, Part, Path, Ttl } from '../../prompt/types'

/** Where a list of blocks sits, and who speaks in it. */
export interface Place {
  part: Part
  role: string
  path: Path
}

/** An image's size is never read, so that of a typical photo or screenshot stands in. */
const IMAGE_TOKENS = 1200
/** A page of PDF or a few seconds of sound cost about this many encoded bytes a token. */
const FILE_BYTES_PER_TOKEN = 60
const MAX_FILE_TOKENS = 100_000
/** A shorter string under one of these fields is more likely an id or a link than encoded media. */
const SHORTEST_MEDIA = 256
const MEDIA_FIELDS = new Set(['data', 'bytes', 'url', 'image_url', 'file_data'])

/** Every block has every field, in one order, which keeps the loops over them fast. */
export function blockAt({ part, role, path }: Place, index: number, kind: Block['kind'], text: string): Block {
  // biome-ignore format: one field a line would hide how little happens here
  return { part, role, kind, text, salt: undefined, media: undefined, markable: false, cuttable: false, markers: undefined, name: undefined, path, index }
}

/** Vendors reject a marker on blank text. */
export function textBlock(place: Place, index: number, text: string, markable = true, cuttable = markable): Block {
  const block = blockAt(place, index, 'text', text)
  block.markable = markable && !isBlank(text)
  block.cuttable = cuttable && block.markable
  return block
}

const isEncoded = (key: string, value: unknown): value is string =>
  typeof value === 'string' &&
  value.length >= SHORTEST_MEDIA &&
  MEDIA_FIELDS.has(key) &&
  (value.startsWith('data:') || /^[\w+/=-]+$/.test(value.slice(0, SHORTEST_MEDIA)))

export interface MarkerField {
  name: string
  readTtl(marker: unknown): Ttl
}

/** A block of any type, known or not. Markers and media at any depth are taken out of its JSON. */
export function nestedBlock(place: Place, index: number, value: unknown, field?: MarkerField): Block {
  const markers: Ttl[] = []
  const found: Media['data'][] = []
  const text = JSON.stringify(value, function (this: Record<string, unknown>, key, inner: unknown) {
    if (key === field?.name) {
      if (inner) markers.push(field.readTtl(inner))
      return undefined
    }
    // A Buffer has turned itself into JSON by now, so the original is looked up.
    const original = this[key]
    if (!(original instanceof Uint8Array) && !isEncoded(key, original)) return inner
    found.push(original)
    return null
  })
  const block = blockAt(place, index, 'other', text ?? '')
  const isImage = /image/.test(block.text.slice(0, 200))
  const estimateTokens = ({ length }: Media['data']) =>
    isImage ? IMAGE_TOKENS : Math.min(length / FILE_BYTES_PER_TOKEN, MAX_FILE_TOKENS)
  if (markers.length > 0) block.markers = markers
  if (found.length > 0) block.media = found.map((data) => ({ data, tokens: estimateTokens(data) }))
  // An image given by URL costs as many tokens as one whose bytes are in the request.
  else if (/^\{"type":"(input_)?image(_url)?"/.test(block.text)) block.media = [{ data: '', tokens: IMAGE_TOKENS }]
  return block
}

const toolTexts = new ContentCache<string | undefined>()

export const stringifyTool = (tool: unknown) => toolTexts.get(tool, JSON.stringify)

/** A tool or a tool call. Its schema or input may have a field named like a marker, so only a top-level one counts. */
export function flatBlock(place: Place, index: number, value: unknown, field?: MarkerField): Block {
  const stringify = place.part === 'tools' ? stringifyTool : JSON.stringify
  const marker = field && (value as Record<string, unknown> | null)?.[field.name]
  const bare = field && marker !== undefined ? { ...(value as object), [field.name]: undefined } : value
  const block = blockAt(place, index, 'other', stringify(bare) ?? '')
  if (field && marker) block.markers = [field.readTtl(marker)]
  return block
}

/** Reads `request.tools`. `findNamed` gives the object within a tool that has its name. */
export function readTools(request: Json, field?: MarkerField, findNamed = (tool: Json): unknown => tool): Block[] {
  const place: Place = { part: 'tools', role: 'tools', path: ['tools'] }
  return asList(request.tools).map((tool, index) => {
    const block = flatBlock(place, index, tool, field)
    block.name = asText(asObject(findNamed(asObject(tool))).name)
    return block
  })
}

/** A text block can be cut only if it has no other fields, since those could not be divided among the pieces. */
export const hasOnly = (block: Json, fields: string[]) => Object.keys(block).every((key) => fields.includes(key))

/** Counts a marker that the caller or the vendor puts on this block. */
export function countMarker(block: Block | undefined, ttl: Ttl): void {
  if (block) block.markers = [...(block.markers ?? []), ttl]
}

/** Counts a marker that the vendor itself will put on the last block that takes one. */
export const markLastBlock = (blocks: Block[], ttl: Ttl) =>
  countMarker(blocks.findLast((block) => block.markable) ?? blocks.at(-1), ttl)
