import { copyWith, type Json } from '../../../core/util/json'
import type { Block, Edits, Path } from '../../prompt/types'
import type { Dialect } from './types'

const valueAt = (root: unknown, path: Path) => path.reduce((value, key) => (value as Json)[key], root)

/** Replaces the value at `path`, from its key at `depth` on, copying each object on the way to it once. */
function replaceAt(parent: unknown, path: Path, depth: number, value: unknown, copies: unknown[]): unknown {
  const key = path[depth]
  if (key === undefined) return value
  const inner = replaceAt((parent as Json)[key], path, depth + 1, value, copies)
  let copy = parent
  if (!copies.includes(parent)) {
    copy = Array.isArray(parent) ? [...parent] : copyWith(parent, {})
    copies.push(copy)
  }
  ;(copy as Json)[key] = inner
  return copy
}

/** Adds the items that replace one block: the pieces that it is cut into, with their markers. */
function addPieces(items: unknown[], original: unknown, position: number, edits: Edits, dialect: Dialect): void {
  const { text } = edits.blocks[position] as Block
  const add = (offset: number, piece: unknown) => {
    const marker = edits.markers.find(({ span }) => span.position === position && span.offset === offset)
    if (marker) items.push(...dialect.marked(piece, marker.ttl))
    else items.push(piece)
  }
  let from = 0
  for (const cut of edits.cuts) {
    if (cut.position !== position) continue
    add(cut.offset, dialect.textBlock(text.slice(from, cut.offset)))
    from = cut.offset
  }
  // The last piece is the caller's own block, so that a marker of theirs stays at the text's end.
  add(0, from === 0 ? original : copyWith(original, { text: text.slice(from) }))
}

function editList(list: unknown, path: Path, edits: Edits, dialect: Dialect): unknown[] {
  const { blocks } = edits
  const items: unknown[] = typeof list === 'string' ? [dialect.textBlock(list)] : (list as unknown[])
  const positions: number[] = []
  const isBlock: boolean[] = []
  for (let position = 0; position < blocks.length; position++) {
    const block = blocks[position] as Block
    if (block.path !== path) continue
    positions.push(position)
    isBlock[block.index] = true
  }
  const edited: unknown[] = []
  let placed = 0
  for (let index = 0; index < items.length; index++) {
    // Items that are no blocks, such as Bedrock's cache points, stay where they are.
    const position = isBlock[index] ? positions[placed++] : undefined
    if (position === undefined) edited.push(items[index])
    else addPieces(edited, items[(blocks[position] as Block).index], position, edits, dialect)
  }
  return edited
}

/** The request with the edits made. The caller's objects are shared where they are unchanged, and never written to. */
export function writeEdits(request: Json, edits: Edits, dialect: Dialect): Json {
  const done: Path[] = []
  const copies: unknown[] = []
  let result: unknown = request
  const edit = (path: Path) => {
    if (done.includes(path)) return
    done.push(path)
    result = replaceAt(result, path, 0, editList(valueAt(request, path), path, edits, dialect), copies)
  }
  edits.reordered.forEach(edit)
  for (const cut of edits.cuts) edit((edits.blocks[cut.position] as Block).path)
  for (const { span } of edits.markers) edit((edits.blocks[span.position] as Block).path)
  return result as Json
}
