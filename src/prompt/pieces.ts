import { SpanFlag, type TracePiece } from '../protocol/event'
import type { Hasher } from './hasher'
import type { Block, Span } from './types'

/**
 * A prefix hash can't show that stable text stands behind something that changes. Hashes of a text's separate pieces
 * can. The pieces follow paragraph numbers, so a clock that changes its length does not move them.
 */

const ENDS_AFTER = new Set([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128, 256])
const LAST_PARAGRAPHS = 2
const LONG_PARAGRAPH_CHARS = 1024
const CHUNKS_A_TEXT = 8
const ANCHORS_A_CHUNK = 3
const TOOL_RUNS = 12
const MAX_PIECES = 64
const GOLDEN = 0x9e3779b1
/** A shorter piece could be guessed from its hash, so it gets only eight bits of one. */
const GUESSABLE_CHARS = 200

interface Cut {
  end: number
  paragraph: number
}

/**
 * Places chosen by the 32 characters before them, some `spacing` apart, so they move with the text around them.
 * `key` follows the hash secret, so that the pieces' sizes can't confirm a guess at the text.
 */
function anchorsOf(text: string, start: number, end: number, spacing: number, key: number): number[] {
  const threshold = 2 ** 32 / spacing
  const anchors: number[] = []
  let [rolling, earliest] = [0, start]
  for (let at = start; at < end; at++) {
    if (at > earliest && Math.imul(rolling, key) >>> 0 < threshold) {
      anchors.push(at)
      earliest = at + spacing / 4
    }
    rolling = ((rolling << 1) + Math.imul(text.charCodeAt(at), GOLDEN)) | 0
  }
  return anchors
}

/** Repetitive text may have no anchor, so chunks are also counted back from each anchor and from the end. */
function chunksOf(text: string, start: number, { end, paragraph }: Cut, key: number): Cut[] {
  const size = 2 ** Math.ceil(Math.log2(text.length / CHUNKS_A_TEXT))
  const bounds = [start, ...anchorsOf(text, start, end, size / ANCHORS_A_CHUNK, key), end]
  return bounds.slice(1).flatMap((bound, before) => {
    const count = Math.ceil((bound - (bounds[before] as number)) / size)
    return Array.from({ length: count }, (_, at) => ({ end: bound - (count - 1 - at) * size, paragraph }))
  })
}

function cutsOf(text: string, key: number): Cut[] {
  const ends = Array.from(text.matchAll(/\n(?:\r?\n)+(?=[^\r\n])/g), (match) => match.index + match[0].length)
  ends.push(text.length)
  const cuts: Cut[] = []
  let [start, paragraph] = [0, 1]
  for (const [index, end] of ends.entries()) {
    if (!ENDS_AFTER.has(index + 1) && index < ends.length - 1 - LAST_PARAGRAPHS) continue
    const isLong = paragraph === index + 1 && end - start > Math.max(LONG_PARAGRAPH_CHARS, text.length / 4)
    cuts.push(...(isLong ? chunksOf(text, start, { end, paragraph }, key) : [{ end, paragraph }]))
    ;[start, paragraph] = [end, index + 2]
  }
  return cuts
}

const pieceHash = (hash: number, chars: number) => hash >>> (chars < GUESSABLE_CHARS ? 24 : 0)

/** The tools as runs, which all take the position of the last tool, as if they were one block. */
function toolPieces(blocks: Block[], { position }: Span, hasher: Hasher): TracePiece[] {
  const size = Math.ceil((position + 1) / TOOL_RUNS)
  const pieces: TracePiece[] = []
  for (let from = 0; from <= position; from += size) {
    const run = blocks.slice(from, Math.min(from + size, position + 1))
    const text = run.map((tool) => tool.text).join('')
    const { high, tokens } = hasher.once(text)
    pieces.push([position, 0, pieceHash(high, text.length), Math.round(tokens)])
  }
  return pieces
}

/** The pieces of the tools, the system blocks and the first message, where they end a prefix never sent before. */
export function listPieces(blocks: Block[], opening: Span[], depth: number, hasher: Hasher): TracePiece[] {
  const pieces: TracePiece[] = []
  for (const span of opening) {
    const { position, seen, flags } = span
    const { text, kind } = blocks[position] as Block
    if (seen > 0) continue
    if (flags & SpanFlag.tools) pieces.push(...toolPieces(blocks, span, hasher))
    if (kind !== 'text' || flags & SpanFlag.tools || (depth > 0 && flags & SpanFlag.first)) continue
    let start = 0
    for (const { end, paragraph } of cutsOf(text, hasher.text('anchors').low | 1)) {
      if (pieces.length === MAX_PIECES) return pieces
      const { high, tokens } = hasher.once(text.slice(start, end))
      pieces.push([position, paragraph, pieceHash(high, end - start), Math.round(tokens)])
      start = end
    }
  }
  return pieces
}
