import { createHash, type Hash, hash as hashAtOnce } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { findLineEnds, findParagraphEnds, type ParagraphEnd } from './line-ends'

/** A first guess that suits English and code. The usage that the vendor reports corrects it for each model. */
const BYTES_PER_TOKEN = 3.8
/** Bounds the remembered texts to about four million tokens, which holds the histories of many conversations. */
const BUDGET_CHARS = 16_000_000
/** Each digest is charged this much against the budget, for the memory that its object takes. */
const ENTRY_CHARS = 200
/** V8 hashes a longer string by its length alone, so such strings would pile up in one bucket. */
const LONGEST_KEY = 16_000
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

const readWord = (hex: string, at: number) => Number.parseInt(hex.slice(at, at + 8), 16) | 0

const toDigest = (hex: string, bytes: number): Digest => ({
  hex,
  high: readWord(hex, 0),
  low: readWord(hex, 8),
  tokens: bytes / BYTES_PER_TOKEN,
})

/**
 * In V8 a substring is a view that keeps its whole parent alive, so an excerpt of a large document would hold the
 * document. Joining forces a copy.
 */
const copyText = (text: string) => ` ${text}`.slice(1)

/** A long text is keyed by its length and its ends. Two texts may share a key, so `text` compares them on a hit. */
const toCacheKey = (text: string) =>
  text.length <= LONGEST_KEY ? text : `${text.length}${text.slice(0, 96)}${text.slice(-96)}`

/** SHA-256, or HMAC-SHA-256 under a secret. A conversation resends its history, so digests are remembered by string. */
export class Hasher {
  /** HMAC is built from SHA-256 here because Node's HMAC can't be copied halfway, which `upTo` needs. */
  private readonly pads: ReturnType<typeof createHmacPads> | undefined
  private readonly digests = new LRUCache<string, TextDigest>({
    maxSize: BUDGET_CHARS,
    sizeCalculation: ({ text, points }) => text.length + ENTRY_CHARS * (1 + points),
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
    const known = this.digests.get(toCacheKey(text))
    if (known?.text === text && (known.paragraphs || !withParagraphs)) return known

    const ends = withParagraphs ? findParagraphEnds(text) : undefined
    const paragraphs = ends && this.upTo(text, ends.length > 0 ? [...ends, { offset: text.length, paragraph: 0 }] : [])
    const { hex, high, low, tokens } = paragraphs?.pop() ?? this.once(text)
    const points = paragraphs?.length ?? 0
    const digest = { hex, high, low, tokens, text: copyText(text), paragraphs, lines: undefined, points }
    this.digests.set(toCacheKey(digest.text), digest)
    return digest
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
    this.digests.delete(toCacheKey(digest.text))
    this.digests.set(toCacheKey(digest.text), digest)
    return lines
  }

  /** The digest of the text up to each of these ends, in one pass. */
  upTo(text: string, ends: ParagraphEnd[]): ParagraphDigest[] {
    if (ends.length === 0) return []
    const hash = this.start()
    let [from, bytes] = [0, 0]
    return ends.map(({ offset, paragraph }) => {
      const piece = text.slice(from, offset)
      hash.update(piece)
      bytes += Buffer.byteLength(piece)
      from = offset
      const { hex, high, low, tokens } = toDigest(this.finish(hash.copy()), bytes)
      return { hex, high, low, tokens, offset, paragraph }
    })
  }

  clear(): void {
    this.digests.clear()
  }

  private start(): Hash {
    const hash = createHash('sha256')
    return this.pads ? hash.update(this.pads.inner) : hash
  }

  private finish(inner: Hash): string {
    return (this.pads ? createHash('sha256').update(this.pads.outer).update(inner.digest()) : inner).digest('hex')
  }
}
