import type { Block, Edits, Path } from '../../prompt/types'
import { copyWith, type Json } from '../../util/json'
import type { Dialect } from './types'

const valueAt = (root: unknown, path: Path) => path.reduce((value, key) => (value as Json)[key], root)

/** Replaces the value at `path`, copying each object on the way to it once. */
function replaceAt(parent: unknown, path: Path, value: unknown, copies: Set<unknown>): unknown {
  const [key, ...rest] = path
  if (key === undefined) return value
  const inner = replaceAt((parent as Json)[key], rest, value, copies)
  if (copies.has(parent)) return Object.assign(parent as Json, { [key]: inner })
  const copy = Array.isArray(parent) ? parent.with(key as number, inner) : copyWith(parent, { [key]: inner })
  copies.add(copy)
  return copy
}

/** Gives the items that replace one block: the pieces that it is cut into, with their markers. */
function splitAndMark(original: unknown, position: number, edits: Edits, dialect: Dialect): unknown[] {
  const { text } = edits.blocks[position] as Block
  const markedAt = (offset: number, piece: unknown) => {
    const marker = edits.markers.find(({ span }) => span.position === position && span.offset === offset)
    return marker ? dialect.marked(piece, marker.ttl) : [piece]
  }
  const pieces: unknown[] = []
  let from = 0
  for (const cut of edits.cuts) {
    if (cut.position !== position) continue
    pieces.push(...markedAt(cut.offset, dialect.textBlock(text.slice(from, cut.offset))))
    from = cut.offset
  }
  // The last piece is the caller's own block, so that a marker of theirs stays at the text's end.
  return [...pieces, ...markedAt(0, from === 0 ? original : copyWith(original, { text: text.slice(from) }))]
}

function editList(list: unknown, path: Path, edits: Edits, dialect: Dialect): unknown[] {
  const items: unknown[] = typeof list === 'string' ? [dialect.textBlock(list)] : (list as unknown[])
  const slots = Array.from(items, (item) => [item])
  const members: [position: number, index: number][] = []
  edits.blocks.forEach((block, position) => {
    if (block.path === path) members.push([position, block.index])
  })
  // Items that are no blocks, such as Bedrock's cache points, stay where they are.
  const places = members.map(([, index]) => index).sort((a, b) => a - b)
  members.forEach(([position, index], nth) => {
    slots[places[nth] as number] = splitAndMark(items[index], position, edits, dialect)
  })
  return slots.flat()
}

/** The request with the edits made. The caller's objects are shared where they are unchanged, and never written to. */
export function writeEdits(request: Json, edits: Edits, dialect: Dialect): Json {
  const spans = [...edits.cuts, ...edits.markers.map(({ span }) => span)]
  const paths = new Set([...edits.reordered, ...spans.map(({ position }) => (edits.blocks[position] as Block).path)])
  const copies = new Set<unknown>()
  let result: unknown = request
  for (const path of paths) {
    result = replaceAt(result, path, editList(valueAt(request, path), path, edits, dialect), copies)
  }
  return result as Json
}
