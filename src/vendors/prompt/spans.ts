/**
 * This folder holds a prompt in a form that is the same for every vendor. A format's adapter reads a request into
 * blocks (types.ts), and this file turns the blocks into spans: points in the prompt, each with a hash and a token
 * count of everything up to it. The planner and the optimizer work on spans, so neither needs the text.
 */

import { SpanFlag, type TraceSpan } from '../../core/protocol/event'
import { Chain, toPrefixId } from './chain'
import type { Hasher, ParagraphDigest, TextDigest } from './hasher'
import { isLineEnd } from './line-ends'
import type { Block, Part, Prompt, Span } from './types'

export const HEAD_FLAGS = SpanFlag.tools | SpanFlag.system
export const PART_FLAGS = HEAD_FLAGS | SpanFlag.first | SpanFlag.history | SpanFlag.newest
export const MARKED_FLAGS = SpanFlag.markedShort | SpanFlag.markedLong

const PARTS: Part[] = ['tools', 'system', 'messages']

interface Outline {
  spans: Span[]
  /** The prefix hash at the end of the first message. */
  thread: number
  /** Assistant turns so far. */
  depth: number
  afterTool: boolean
}

function createSpan(prefix: number, tokens: number, position: number, paragraph: number, flags: number): Span {
  // biome-ignore format: it lists the same fields as `fromTrace`, in the same order
  return { prefix, tokens, position, paragraph, flags, seen: 0, idle: -1, forks: 0, offset: 0, held: undefined, entry: 'none' }
}

export const toTrace = (span: Span): TraceSpan => [
  span.prefix,
  span.tokens,
  span.position,
  span.paragraph,
  span.flags,
  span.seen,
  Math.round(span.idle * 10) / 10,
  span.forks,
]

export function fromTrace([prefix, tokens, position, paragraph, flags, seen, idle, forks]: TraceSpan): Span {
  return { prefix, tokens, position, paragraph, flags, seen, idle, forks, offset: 0, held: undefined, entry: 'none' }
}

function findTurns(blocks: Block[]) {
  let depth = 0
  let firstReply = blocks.length
  let lastReply = blocks.length
  for (let at = 0; at < blocks.length; at++) {
    if (blocks[at]?.role !== 'assistant' || (at > 0 && blocks[at - 1]?.role === 'assistant')) continue
    if (depth++ === 0) firstReply = at
    lastReply = at
  }
  return { depth, firstReply, lastReply }
}

function toCallerFlags({ markers }: Block): number {
  if (!markers?.length) return 0
  const short = markers.includes('short') ? SpanFlag.markedShort : 0
  return SpanFlag.callerMarked | short | (markers.includes('long') ? SpanFlag.markedLong : 0)
}

/** Says where to look at single lines. A text can have thousands, so most of it is only split into paragraphs. */
export interface LineSearch {
  /** Whether calls may diverge between two neighbouring prefixes. `before` is undefined at the prompt's start. */
  mayDivergeBetween(before: number | undefined, after: number): boolean
  /** A shorter prefix is not worth a cut. */
  shortest: number
  /** Places that need a span in any case, as the block and the offset in its text. */
  required: readonly (readonly [position: number, offset: number])[]
}

interface TextToSplit {
  digest: TextDigest
  /** The prompt up to the text's start. */
  chain: Chain
  tokens: number
  before: number | undefined
  position: number
  flags: number
}

/** The spans inside one text: its paragraphs, and the lines of each stretch in which calls diverge. */
function splitText(given: TextToSplit, search: LineSearch | undefined, hasher: Hasher): Span[] {
  const { digest, chain, tokens, position, flags } = given
  const spans: Span[] = []
  const toSpan = (end: ParagraphDigest, own: number) => {
    const span = createSpan(chain.idWith(end), Math.round(tokens + end.tokens), position, end.paragraph, own)
    span.offset = end.offset
    return span
  }
  const addLinesBefore = (prefix: number, offset: number, tokensAtEnd: number) => {
    if (!search || tokensAtEnd < search.shortest) return
    const last = spans.at(-1)
    if (!search.mayDivergeBetween(last?.prefix ?? given.before, prefix)) return
    const paragraph = !last ? 1 : last.flags & SpanFlag.line ? last.paragraph : last.paragraph + 1
    const lines = hasher.lines(digest, { offset: last?.offset ?? 0, paragraph }, offset)
    for (const line of lines) {
      const span = toSpan(line, flags | SpanFlag.line)
      if (line !== lines[0]) addLinesBefore(span.prefix, span.offset, span.tokens)
      spans.push(span)
    }
  }
  for (const end of digest.paragraphs ?? []) {
    const span = toSpan(end, flags)
    addLinesBefore(span.prefix, span.offset, span.tokens)
    spans.push(span)
  }
  addLinesBefore(chain.idWith(digest), digest.text.length, tokens + digest.tokens)

  for (const [block, offset] of search?.required ?? []) {
    if (block !== position || spans.some((span) => span.offset === offset) || !isLineEnd(digest.text, offset)) continue
    const at = spans.findLastIndex((span) => span.offset < offset) + 1
    const [end] = hasher.upTo(digest.text, [{ offset, paragraph: (spans[at - 1]?.paragraph ?? 0) + 1 }])
    spans.splice(at, 0, toSpan(end as ParagraphDigest, flags | SpanFlag.line))
  }
  return spans
}

/**
 * Makes a span at every block's end, and at line ends in system text and the first message. A prefix hash does not
 * depend on where the text is cut, so what was learned before a cut still holds after it.
 */
export function splitIntoSpans(
  blocks: Block[],
  settings: Prompt['settings'],
  seed: string,
  hasher: Hasher,
  search?: LineSearch,
): Outline {
  const { depth, firstReply, lastReply } = findTurns(blocks)
  const chain = new Chain().add(hasher.text(seed))
  const spans: Span[] = []
  let tokens = 0
  let thread = 0
  /** How many parts have had their settings added to the chain. */
  let salted = 0
  let lastMarkable: Span | undefined

  for (let position = 0; position < blocks.length; position++) {
    const block = blocks[position] as Block
    while (salted <= PARTS.indexOf(block.part)) {
      const setting = settings[PARTS[salted++] as Part]
      if (setting) chain.add(hasher.text(setting))
    }
    if (position === lastReply && lastMarkable) lastMarkable.flags |= SpanFlag.previousTurn
    const turn = position < firstReply ? SpanFlag.first : position < lastReply ? SpanFlag.history : SpanFlag.newest
    const part = block.part === 'messages' ? turn : SpanFlag[block.part]

    chain.add(hasher.text(block.role))
    if (block.salt) chain.add(hasher.text(block.salt))
    for (const { data, tokens: mediaTokens } of block.media ?? []) {
      chain.add(typeof data === 'string' ? hasher.text(data) : hasher.once(data))
      tokens += mediaTokens
    }
    const splits = block.kind === 'text' && (part === SpanFlag.system || part === SpanFlag.first)
    const digest = hasher.text(block.text, splits)
    if (splits && block.text.includes('\n')) {
      const flags = block.cuttable ? part | SpanFlag.cuttable : part
      const text = { digest, chain, tokens, before: spans.at(-1)?.prefix, position, flags }
      spans.push(...splitText(text, block.cuttable ? search : undefined, hasher))
    }
    tokens += digest.tokens
    const flags = part | (block.markable ? SpanFlag.markable : 0) | toCallerFlags(block)
    const span = createSpan(toPrefixId(chain.add(digest)), Math.round(tokens), position, 0, flags)
    spans.push(span)
    if (block.markable) lastMarkable = span
    if (position < firstReply || position === 0) thread = span.prefix
  }
  return { spans, thread, depth, afterTool: blocks.at(-1)?.kind === 'tool-result' }
}
