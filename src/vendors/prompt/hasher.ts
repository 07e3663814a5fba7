import { createHash, type Hash, hash as hashAtOnce } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { copyText } from '../../core/util/text'
import { findLineEnds, findParagraphEnds, type ParagraphEnd } from './line-ends'

/** A first guess that suits English and code. The usage that the vendor reports corrects it for each model. */
const BYTES_PER_TOKEN = 3.8
/** Bounds the remembered texts to about four million tokens, which holds the histories of many conversations. */
const BUDGET_CHARS = 16_000_000
/** Each digest is charged this much against the budget, for the memory that its object takes. */
const ENTRY_CHARS = 200
/** Each text is charged at least this much. Short ones are quick to hash again, so few are worth keeping. */
const LEAST_CHARGE_CHARS = 2000
/** V8 hashes a longer string by its length alone, so a Map with many such keys would be slow. */
const LONGEST_KEY = 16_000
/** A text of this length or more is looked up by a sample, since using it as a Map key costs as much as hashing it. */
const SHORTEST_SAMPLED = 256
/** A sample has this many characters of each: the text's start, its end, and places spread between them. */
const SAMPLE_CHARS = 8
const SHA256_BLOCK_BYTES = 64

interface Digest {
  hex: string
  /** The first 64 bits. */
  high: number
  low: number
  tokens: number
}

/** `tokens` and the hash cover the text up to the paragraph's end. */
export type ParagraphDigest = Digest & ParagraphEnd

export interface TextDigest extends Digest {
  text: string
  /** What it is remembered under. */
  key: string | number
  paragraphs: ParagraphDigest[] | undefined
  /** The line ends that have been hashed, by the offset at which their stretch begins. */
  lines: Map<number, ParagraphDigest[]> | undefined
  /** How many digests `paragraphs` and `lines` hold together. */
  points: number
}

function createHmacPads(secret: string): { inner: Uint8Array; outer: Uint8Array } {
  const given = Buffer.from(secret)
  const key = Buffer.alloc(SHA256_BLOCK_BYTES)
  key.set(given.length > SHA256_BLOCK_BYTES ? createHash('sha256').update(given).digest() : given)
  return { inner: key.map((byte) => byte ^ 0x36), outer: key.map((byte) => byte ^ 0x5c) }
}

/** Reads eight lower-case hexadecimal digits. A digit's low four bits are its value, less 9 for a letter. */
function readWord(hex: string, from: number): number {
  let word = 0
  for (let at = from; at < from + 8; at++) {
    const code = hex.charCodeAt(at)
    word = (word << 4) | ((code & 15) + (code > 64 ? 9 : 0))
  }
  return word
}

const toDigest = (hex: string, bytes: number): Digest => ({
  hex,
  high: readWord(hex, 0),
  low: readWord(hex, 8),
  tokens: bytes / BYTES_PER_TOKEN,
})

/** Mixes a text's length and a few of its characters into a number that V8 holds without boxing it. */
function sampleText(text: string): number {
  const step = Math.floor(text.length / (SAMPLE_CHARS + 1))
  let sample = text.length
  for (let at = 0; at < SAMPLE_CHARS; at++) {
    sample = (Math.imul(sample, 31) + text.charCodeAt(at)) | 0
    sample = (Math.imul(sample, 31) + text.charCodeAt((at + 1) * step)) | 0
    sample = (Math.imul(sample, 31) + text.charCodeAt(text.length - 1 - at)) | 0
  }
  return sample & 0x3fffffff
}

/** The key of a short text, or of one whose sample collides with another's. Two very long texts may still share it. */
const toFullKey = (text: string) =>
  text.length <= LONGEST_KEY ? text : `${text.length}${text.slice(0, 96)}${text.slice(-96)}`

/** SHA-256, or HMAC-SHA-256 under a secret. A conversation resends its history, so digests are remembered by string. */
export class Hasher {
  /** HMAC is built from SHA-256 here because Node's HMAC can't be copied halfway, which `upTo` needs. */
  private readonly pads: ReturnType<typeof createHmacPads> | undefined
  private readonly digests = new LRUCache<string | number, TextDigest>({
    maxSize: BUDGET_CHARS,
    sizeCalculation: ({ text, points }) => Math.max(LEAST_CHARGE_CHARS, text.length + ENTRY_CHARS * (1 + points)),
  })

  constructor(secret?: string) {
    this.pads = secret ? createHmacPads(secret) : undefined
  }

  /** Hashes without remembering, for data that will not come again or that can change in place. */
  once(data: string | Uint8Array): Digest {
    const hex = this.pads ? this.finish(this.start().update(data)) : hashAtOnce('sha256', data)
    return toDigest(hex, Buffer.byteLength(data))
  }

  text(text: string, withParagraphs = false): TextDigest {
    let sample = text.length < SHORTEST_SAMPLED ? undefined : sampleText(text)
    let known = this.digests.get(sample ?? text)
    if (known && known.text !== text) {
      sample = undefined
      known = this.digests.get(toFullKey(text))
      if (known?.text !== text) known = undefined
    }
    return known && (known.paragraphs || !withParagraphs) ? known : this.add(text, sample, withParagraphs)
  }

  /** The digests at line ends in one stretch of a text. `from.paragraph` is the paragraph in which it begins. */
  lines(digest: TextDigest, from: ParagraphEnd, to: number): ParagraphDigest[] {
    const known = digest.lines?.get(from.offset)
    if (known) return known
    const lines = this.upTo(digest.text, findLineEnds(digest.text, from, to))
    digest.lines ??= new Map()
    digest.lines.set(from.offset, lines)
    if (lines.length === 0) return lines
    digest.points += lines.length
    // The cache weighs an entry only when it is added.
    this.digests.delete(digest.key)
    this.digests.set(digest.key, digest)
    return lines
  }

  /** The digest of the text up to each of these ends, in one pass. */
  upTo(text: string, ends: ParagraphEnd[]): ParagraphDigest[] {
    if (ends.length === 0) return []
    const hash = this.start()
    const isAscii = Buffer.byteLength(text) === text.length
    let from = 0
    let bytes = 0
    return ends.map(({ offset, paragraph }) => {
      const piece = text.slice(from, offset)
      hash.update(piece, isAscii ? 'latin1' : 'utf8')
      bytes += isAscii ? piece.length : Buffer.byteLength(piece)
      from = offset
      const hex = this.finish(hash.copy())
      return { hex, high: readWord(hex, 0), low: readWord(hex, 8), tokens: bytes / BYTES_PER_TOKEN, offset, paragraph }
    })
  }

  clear(): void {
    this.digests.clear()
  }

  private add(given: string, sample: number | undefined, withParagraphs: boolean): TextDigest {
    const text = copyText(given)
    const ends = withParagraphs ? findParagraphEnds(text) : undefined
    if (ends?.length) ends.push({ offset: text.length, paragraph: 0 })
    const paragraphs = ends && this.upTo(text, ends)
    const { hex, high, low, tokens } = paragraphs?.pop() ?? this.once(text)
    const key = sample ?? toFullKey(text)
    const digest = { hex, high, low, tokens, text, key, paragraphs, lines: undefined, points: paragraphs?.length ?? 0 }
    this.digests.set(key, digest)
    return digest
  }

  private start(): Hash {
    const hash = createHash('sha256')
    return this.pads ? hash.update(this.pads.inner) : hash
  }

  private finish(inner: Hash): string {
    return (this.pads ? createHash('sha256').update(this.pads.outer).update(inner.digest()) : inner).digest('hex')
  }
}
