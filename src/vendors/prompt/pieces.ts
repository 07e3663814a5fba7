/**
 * Once anything changes, every later prefix hash changes too, so those hashes can't show stable text behind a clock.
 * For that finding, an event also carries hashes of a text's separate pieces. Pieces end at fixed paragraph numbers, so
 * a clock that changes its length does not move them.
 */

import { SpanFlag, type TracePiece } from '../../core/protocol/event'
import { isObject } from '../../core/util/json'
import type { Hasher } from './hasher'
import type { Block, Part, Prompt, Span } from './types'

/** Changing text tends to be near the start or the end, so pieces are small there and grow in between. */
const ENDS_AFTER = new Set([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128, 256])
const LAST_PARAGRAPHS = 2
/** One change would hide the whole of a long paragraph, so such a paragraph is split into chunks. */
const LONG_PARAGRAPH_CHARS = 1024
const CHUNKS_PER_TEXT = 8
const ANCHORS_PER_CHUNK = 3
/** These limits keep an event small, however many tools and paragraphs a prompt has. */
const TOOL_RUNS = 12
const MAX_PIECES = 64
const MAX_TOOLS = 256
/** 2^32 divided by the golden ratio, the customary multiplier for spreading small numbers over 32 bits. */
const ROLLING_MULTIPLIER = 0x9e3779b1
/** A shorter piece could be guessed from its hash, so it gets only eight bits of one. */
const GUESSABLE_CHARS = 200

interface PieceEnd {
  end: number
  paragraph: number
}

/**
 * Finds places about `spacing` apart. Each is chosen by the 32 characters before it, so it moves with the text when
 * something is inserted ahead. `key` depends on the hash secret, so that pieces' sizes can't confirm a guessed text.
 */
function findAnchors(text: string, start: number, end: number, spacing: number, key: number): number[] {
  const threshold = 2 ** 32 / spacing
  const anchors: number[] = []
  let [rolling, earliest] = [0, start]
  for (let at = start; at < end; at++) {
    if (at > earliest && Math.imul(rolling, key) >>> 0 < threshold) {
      anchors.push(at)
      earliest = at + spacing / 4
    }
    rolling = ((rolling << 1) + Math.imul(text.charCodeAt(at), ROLLING_MULTIPLIER)) | 0
  }
  return anchors
}

/** Repetitive text may have no anchor, so chunks are also counted back from each anchor and from the end. */
function splitIntoChunks(text: string, start: number, { end, paragraph }: PieceEnd, key: number): PieceEnd[] {
  const size = 2 ** Math.ceil(Math.log2(text.length / CHUNKS_PER_TEXT))
  const bounds = [start, ...findAnchors(text, start, end, size / ANCHORS_PER_CHUNK, key), end]
  return bounds.slice(1).flatMap((bound, before) => {
    const count = Math.ceil((bound - (bounds[before] as number)) / size)
    return Array.from({ length: count }, (_, at) => ({ end: bound - (count - 1 - at) * size, paragraph }))
  })
}

function findPieceEnds(text: string, key: number): PieceEnd[] {
  const blankLine = /\n(?:\r?\n)+(?=[^\r\n])/g
  const ends: number[] = []
  while (blankLine.test(text)) ends.push(blankLine.lastIndex)
  ends.push(text.length)
  const pieceEnds: PieceEnd[] = []
  let start = 0
  let paragraph = 1
  for (let index = 0; index < ends.length; index++) {
    const end = ends[index] as number
    if (!ENDS_AFTER.has(index + 1) && index < ends.length - 1 - LAST_PARAGRAPHS) continue
    const isLong = paragraph === index + 1 && end - start > Math.max(LONG_PARAGRAPH_CHARS, text.length / 4)
    pieceEnds.push(...(isLong ? splitIntoChunks(text, start, { end, paragraph }, key) : [{ end, paragraph }]))
    start = end
    paragraph = index + 2
  }
  return pieceEnds
}

const shortenHash = (hash: number, chars: number) => hash >>> (chars < GUESSABLE_CHARS ? 24 : 0)

/** Hashes the tools in runs. Every run takes the last tool's position, as if the tools were one block. */
function listToolPieces(blocks: Block[], { position }: Span, hasher: Hasher): TracePiece[] {
  const size = Math.ceil((position + 1) / TOOL_RUNS)
  const pieces: TracePiece[] = []
  for (let from = 0; from <= position; from += size) {
    const run = blocks.slice(from, Math.min(from + size, position + 1))
    const text = run.map((tool) => tool.text).join('')
    const { high, tokens } = hasher.once(text)
    pieces.push([position, 0, shortenHash(high, text.length), Math.round(tokens)])
  }
  return pieces
}

/** Lists the pieces of the tools, the system blocks and the first message, for blocks whose prefix is new. */
export function listPieces(blocks: Block[], opening: Span[], depth: number, hasher: Hasher): TracePiece[] {
  const pieces: TracePiece[] = []
  for (const span of opening) {
    const { position, seen, flags } = span
    const { text, kind } = blocks[position] as Block
    if (seen > 0) continue
    if (flags & SpanFlag.tools) pieces.push(...listToolPieces(blocks, span, hasher))
    if (kind !== 'text' || flags & SpanFlag.tools || (depth > 0 && flags & SpanFlag.first)) continue
    let start = 0
    for (const { end, paragraph } of findPieceEnds(text, hasher.text('anchors').low | 1)) {
      if (pieces.length === MAX_PIECES) return pieces
      const { high, tokens } = hasher.once(text.slice(start, end))
      pieces.push([position, paragraph, shortenHash(high, end - start), Math.round(tokens)])
      start = end
    }
  }
  return pieces
}

/** Sixteen bits are enough to see that a value has changed, and too few to tell what it is. */
const hashBriefly = (text: string, hasher: Hasher) => hasher.text(text).high >>> 16

export function hashTools({ blocks }: Prompt, hasher: Hasher): number[] {
  const tools = blocks.filter(({ part }) => part === 'tools').slice(0, MAX_TOOLS)
  return tools.map(({ text }) => hashBriefly(text, hasher))
}

/** Hashes each setting apart, so that a finding can name the one that changed. Undefined where none is set. */
export function hashSettings({ settings, settingNames }: Prompt, hasher: Hasher): Record<string, number> | undefined {
  const hashes: Record<string, number> = {}
  const add = (name: string, value: unknown) => {
    if (value != null) hashes[name] = hashBriefly(typeof value === 'string' ? value : JSON.stringify(value), hasher)
  }
  for (const [part, names] of Object.entries(settingNames)) {
    const serialized = settings[part as Part]
    if (!serialized) continue
    const values: unknown[] = names.length === 1 ? [serialized] : JSON.parse(serialized)
    for (const [at, name] of names.entries()) {
      const value = values[at]
      // Effort is the part of a group of settings that applications vary, so it is named by itself.
      const { effort, ...rest } = isObject(value) ? value : {}
      add(`${name}.effort`, effort)
      if (effort === undefined || Object.keys(rest).length > 0) add(name, effort === undefined ? value : rest)
    }
  }
  return Object.keys(hashes).length > 0 ? hashes : undefined
}
