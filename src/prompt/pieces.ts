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
const CHUNKS_A_PARAGRAPH = 8
const MAX_PIECES = 64
/** A shorter piece could be guessed from its hash, so it gets only eight bits of one. */
const GUESSABLE_CHARS = 200

interface Cut {
  end: number
  paragraph: number
}

/** Counted from the end, so that a change near the start leaves the later chunks as they were. */
function chunksOf(start: number, { end, paragraph }: Cut): Cut[] {
  const size = 2 ** Math.ceil(Math.log2((end - start) / CHUNKS_A_PARAGRAPH))
  const chunks: Cut[] = []
  for (let at = end; at > start; at -= size) chunks.unshift({ end: at, paragraph })
  return chunks
}

function cutsOf(text: string): Cut[] {
  const ends = Array.from(text.matchAll(/\n(?:\r?\n)+(?=[^\r\n])/g), (match) => match.index + match[0].length)
  ends.push(text.length)
  const cuts: Cut[] = []
  let [start, paragraph] = [0, 1]
  for (const [index, end] of ends.entries()) {
    if (!ENDS_AFTER.has(index + 1) && index < ends.length - 1 - LAST_PARAGRAPHS) continue
    const isMostOfText = paragraph === index + 1 && end - start > Math.max(LONG_PARAGRAPH_CHARS, text.length / 2)
    cuts.push(...(isMostOfText ? chunksOf(start, { end, paragraph }) : [{ end, paragraph }]))
    ;[start, paragraph] = [end, index + 2]
  }
  return cuts
}

/** The pieces of those blocks of the system prompt and the first message that end a prefix never sent before. */
export function piecesOf(blocks: Block[], opening: Span[], depth: number, hasher: Hasher): TracePiece[] {
  const pieces: TracePiece[] = []
  for (const { position, seen, flags } of opening) {
    const { text, kind } = blocks[position] as Block
    if (seen > 0 || kind !== 'text' || (depth > 0 && flags & SpanFlag.first)) continue
    let start = 0
    for (const { end, paragraph } of cutsOf(text)) {
      if (pieces.length === MAX_PIECES) return pieces
      const { high, tokens } = hasher.once(text.slice(start, end))
      pieces.push([position, paragraph, high >>> (end - start < GUESSABLE_CHARS ? 24 : 0), Math.round(tokens)])
      start = end
    }
  }
  return pieces
}
