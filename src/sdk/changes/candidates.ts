/** Finds the places in a source that could have written a change: fixed text beside it, and a slot for what varies. */

import { align, getSourceEnd, PRINTF, type Query, type Run, splitSource, type Word } from './align'

export interface Candidate {
  /** Where the slot is in the source. */
  offset: number
  /**
   * - `line`: the changed line's own words are here, around a slot.
   * - `neighbours`: only those of the lines around it are.
   * - `literal`: the newer text is here as it was sent, with no slot.
   * - `unclear`: the line's words are here, and so is a placeholder, but it can't be told which line wrote the change.
   */
  evidence: 'line' | 'neighbours' | 'literal' | 'unclear'
  /** How many characters of the prompt stand around it. */
  score: number
  /** The line's own words are too few to rule out chance, so any better evidence wins. */
  isWeak?: boolean
  /** The first of the prompt's words that the slot may have written, and the first matched one before the change. */
  valueFrom?: number
  textFrom?: number | undefined
}

/** Fewer matching characters than these could be chance: of the changed line, and of the lines around it. */
const ENOUGH_OWN_CHARS = 10
const ENOUGH_NEARBY_CHARS = 20
/** So many of the line's own characters need no neighbour, as in a prompt that is one long line. */
const LONG_LINE_CHARS = 60
/** A value may begin with words that did not change, such as a date's or a path's, but not with more than these. */
export const MAX_VALUE_WORDS = 14
/** How far the patterns below look from a word. */
const REACH_CHARS = 240

const QUOTE = '["\'`]'
const MARKS = String.raw`[^\p{L}\p{N}]`
const BRACES = String.raw`(?:[$#]\{|\{(?![%#\n]|\{?\s*["']))(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}`
const PLACEHOLDER = String.raw`(?:${BRACES}|${PRINTF}|\$[a-zA-Z_]\w*|<%=.*?%>|\\\(.*?\)|__[A-Z_]+__)`
/** A string that ends in a space, or that something is added to. */
const OPEN_END = String.raw`(?:${QUOTE}+\s*\+|(?<= )${QUOTE}(?=\s*[,).\n]))`
const pattern = (source: string, flags = '') => new RegExp(source, `u${flags}`)

/** A slot may continue a word, as in `v{number}`. */
const SLOT_AHEAD = pattern(`^(${MARKS}*?[a-zA-Z0-9]*?)(?:(${PLACEHOLDER})|${OPEN_END})`)
const SLOT_BEHIND = pattern(String.raw`(?:${PLACEHOLDER}|[\w)\]]\s*\+\s*${QUOTE})(${MARKS}*)$`)
const ANY_PLACEHOLDER = pattern(PLACEHOLDER, 'g')
const STRING_STARTS = pattern(String.raw`(?:^|${QUOTE}|${PLACEHOLDER}|: [|>][-+]?\n)${MARKS}*$`)
const STRING_ENDS = pattern(`^${MARKS}*?(?:$|${QUOTE}|${PLACEHOLDER})`)
const STRING_CLOSES = pattern(`^${MARKS}*?(${QUOTE})`)
/** Template tags and comments, which write nothing. */
const SILENT = /\{%.*?%\}|\{#.*?#\}|\{\{-?\s*(?:(?:if|else|end|range|with)\b|[#/]).*?\}\}|(?<=^|\s)\/\/.*/g
/** An expression that is added to a string, or is an item of a list. */
const JOINED = /\+=?\s*[a-zA-Z_(]|[\w)\]]\s*\+|^\s*[a-zA-Z_].*,\s*$|\.(?:push|append|add|write\w*)\(\s*\w/i
/** A line that begins another value, so that the strings before and after it may have nothing to do with each other. */
const NEW_VALUE = /\n\s*(?:[\w .:[\]]+=[^=]|["']?\w+["']?:\s|(?:return|def|func|function|case|else)\b)/
const NOT_A_PROMPT =
  /^\s*(?:#|\/?\*|--)|\b(?:console|s?log|logger|logging)\.|\b(?:throw|raise|print\w*|Print\w*|\w*Errorf?)\b/

/** Stands for a placeholder. No text file has this character. */
const SLOT = '\0'

const keepMarks = (text: string) => text.replace(/[\s"'`\\]/g, '')
const countBreaks = (text: string) => text.match(/\r\n?|\n/g)?.length ?? 0

/** One stretch of a source, set beside one passage. */
class Comparison {
  private readonly words: Word[]
  private readonly runs: Run[]

  constructor(
    private readonly query: Query,
    private readonly source: string,
  ) {
    this.words = splitSource(source)
    this.runs = align(query, this.words)
  }

  /** Tries each run that is the last of its chain before the change, or else the first after it. */
  listCandidates(): Candidate[] {
    const { changeAt, lines } = this.query
    return this.runs.flatMap((run) => {
      const isLeft = run.to <= changeAt
      if (isLeft ? run.next && run.next.to <= changeAt : run.previous) return []
      const [left, right] = isLeft ? [run, run.next] : [undefined, run]
      const score = run.charsBefore + run.chars + run.charsAfter
      const isOnLine = (left && lines[left.to - 1] === 0) || (right && lines[right.from] === 0)
      const slot = isOnLine ? this.findOnLine(left, right, score) : this.findBetween(left, right, score)
      const found = slot ?? this.findLiteral(left, right, score) ?? this.findUnclear(left, right, score)
      return found && !/^\s*\/\//.test(this.readLine(found.offset)) ? found : []
    })
  }

  private findOnLine(left: Run | undefined, right: Run | undefined, score: number): Candidate | undefined {
    const { lines, changeAt } = this.query
    const hasLeft = left && lines[left.to - 1] === 0
    const slot = hasLeft ? this.findSlotAfter(left) : this.findSlotBefore(right as Run)
    const distance = hasLeft ? changeAt - left.to : (right as Run).from - changeAt - 1
    if (!slot || distance > MAX_VALUE_WORDS) return undefined
    const chain = [...follow(left, 'previous').reverse(), ...follow(right, 'next')]
    const own = chain.flatMap(({ from, to }) =>
      this.query.words.slice(from, to).filter((_, at) => lines[from + at] === 0),
    )
    const ownChars = Buffer.byteLength(own.map(({ text }) => text).join(''))
    const [valueFrom, textFrom] = hasLeft ? [left.to, chain[0]?.from] : [0, undefined]
    const found = { offset: slot.offset, evidence: 'line' as const, score, valueFrom, textFrom }
    const hasNeighbours = score - ownChars > ENOUGH_OWN_CHARS && score >= ENOUGH_NEARBY_CHARS
    if (hasNeighbours || ownChars >= LONG_LINE_CHARS) return found

    // With no neighbour to vouch for it, the string must hold nothing that the prompt lacks.
    const rest = right ? this.readAfter(this.endOf(right)) : slot.rest
    const isWhole =
      (!left || STRING_STARTS.test(this.readBefore(this.startOf(chain[0] as Run)))) && STRING_ENDS.test(rest)
    if (!isWhole || NOT_A_PROMPT.test(this.readLine(slot.offset))) return undefined
    if (ownChars >= (hasLeft ? ENOUGH_OWN_CHARS : ENOUGH_NEARBY_CHARS)) return found
    // One short word will do if the string goes on to another line, or if more of the prompt is close by.
    const isInPrompt = /^[^\n\w]*\r/.test(rest) || this.runs.some(({ chars }) => chars >= 2 * ENOUGH_NEARBY_CHARS)
    return isInPrompt && own[0] === this.query.words[lines.indexOf(0)] ? { ...found, isWeak: true } : undefined
  }

  private findLiteral(left: Run | undefined, right: Run | undefined, score: number): Candidate | undefined {
    const { words, changeAt } = this.query
    const at = left ? getSourceEnd(left) : (right as Run).at - 1
    const word = this.words[at]
    const isUnbroken =
      (left ? left.to === changeAt : changeAt === 0) &&
      (right ? right.from === changeAt + 1 && right.at === at + 1 : changeAt === words.length - 1)
    if (!word || word.text !== words[changeAt]?.text || !isUnbroken || score < 2 * ENOUGH_NEARBY_CHARS) return undefined
    return { offset: word.start, evidence: 'literal', score }
  }

  private findUnclear(left: Run | undefined, right: Run | undefined, score: number): Candidate | undefined {
    const isPhraseOnLine = (run: Run, at: number) => run.to - run.from > 1 && this.query.lines[at] === 0
    if (!left || !right || !(isPhraseOnLine(left, left.to - 1) || isPhraseOnLine(right, right.from))) return undefined
    const hasSlot = this.source.slice(this.endOf(left), this.startOf(right)).search(ANY_PLACEHOLDER) >= 0
    return hasSlot ? { offset: this.endOf(left), evidence: 'unclear', score } : undefined
  }

  private findSlotAfter(run: Run) {
    const { text, words, offset } = this.query
    const ahead = this.readAfter(this.endOf(run))
    const [whole, marks = '', placeholder] = SLOT_AHEAD.exec(ahead) ?? []
    const valueStart = (words[run.to - 1] as Word).end
    if (!whole || !keepMarks(text.slice(valueStart)).startsWith(keepMarks(marks))) return undefined
    // A value holds no whole sentence, so the change belongs to some later string.
    if (/\w[.!?] +\p{Lu}/u.test(text.slice(valueStart, offset))) return undefined
    return { offset: this.endOf(run) + marks.length, rest: placeholder ? ahead.slice(whole.length) : '' }
  }

  private findSlotBefore(run: Run) {
    const { text, words } = this.query
    const [whole, marks = ''] = SLOT_BEHIND.exec(this.readBefore(this.startOf(run))) ?? []
    if (!whole || !keepMarks(text.slice(0, words[run.from]?.start)).endsWith(keepMarks(marks))) return undefined
    return { offset: this.startOf(run) - marks.length - 1, rest: '' }
  }

  /** For a line that is all placeholder. The lines around it must be matched up to their ends. */
  private findBetween(left: Run | undefined, right: Run | undefined, score: number): Candidate | undefined {
    if (score < ENOUGH_NEARBY_CHARS) return undefined
    const offset = left && right ? this.findInGap(left, right) : this.findBeside(left, right)
    return offset === undefined ? undefined : { offset, evidence: 'neighbours', score }
  }

  private findInGap(left: Run, right: Run): number | undefined {
    const { lines } = this.query
    const start = this.endOf(left)
    let gap = this.source
      .slice(start, this.startOf(right))
      .replace(SILENT, (tag) => ' '.repeat(tag.length))
      .replace(ANY_PLACEHOLDER, (placeholder) => SLOT.padEnd(placeholder.length))
    if (NEW_VALUE.test(gap)) return undefined
    const quote = STRING_CLOSES.exec(gap.replaceAll(SLOT, '0'))?.[1]
    // Where a neighbour's line has more words than were matched, a placeholder on that line wrote those.
    const blank = (text: string) => text.replaceAll(SLOT, ' ')
    if (lines[left.to] === lines[left.to - 1]) gap = gap.replace(/^.*/, blank)
    if (lines[right.from - 1] === lines[right.from]) gap = gap.replace(/.*$/, blank)
    const rows = Array.from(gap.matchAll(/[^\n]+/g)).flatMap(({ 0: row, index }) => {
      // The gap begins inside a string, so its first line lacks the opening quote.
      const code = quote ? (index === 0 ? quote + row : row).replace(/(["'`]).*?\1/g, '""') : ''
      const isSlot = row.includes(SLOT) || JOINED.test(code)
      const isText = index > 0 && index + row.length < gap.length && /[\p{L}\p{N}]/u.test(row)
      return isSlot || isText ? { isSlot, offset: start + index + Math.max(0, row.indexOf(SLOT)) } : []
    })
    const slots = rows.filter(({ isSlot }) => isSlot)
    if (slots.length < 2) return slots[0]?.offset
    // Of several slots, the right one is known only if each row of the source wrote one line.
    const [above, below] = [-(lines[left.to - 1] as number), lines[right.from] as number]
    const row = rows.length === above + below - 1 ? rows[above - 1] : undefined
    return row?.isSlot ? row.offset : undefined
  }

  /** With text on one side only, the slot must be in the same string, and as many lines away as in the prompt. */
  private findBeside(left: Run | undefined, right: Run | undefined): number | undefined {
    const { text, words, lines } = this.query
    const edge = left ? left.to - 1 : (right as Run).from
    const inner = left ? edge + 1 : edge - 1
    if (lines[inner] !== 0) return undefined
    const breaks = countBreaks(text.slice(words[Math.min(edge, inner)]?.end, words[Math.max(edge, inner)]?.start))
    const slot = left ? this.findSlotAfter(left) : this.findSlotBefore(right as Run)
    if (!slot) return undefined
    const between = left
      ? this.source.slice(this.endOf(left), slot.offset)
      : this.source.slice(slot.offset, this.startOf(right as Run))
    return between.replace(/[^\r\n]/g, '').length === breaks ? slot.offset : undefined
  }

  private startOf = (run: Run) => (this.words[run.at] as Word).start
  private endOf = (run: Run) => (this.words[getSourceEnd(run) - 1] as Word).end
  private readAfter = (offset: number) => this.source.slice(offset, offset + REACH_CHARS)
  private readBefore = (offset: number) => this.source.slice(Math.max(0, offset - REACH_CHARS), offset)
  private readLine = (offset: number) => this.source.slice(this.source.lastIndexOf('\n', offset - 1) + 1, offset)
}

function follow(first: Run | undefined, link: 'previous' | 'next'): Run[] {
  const runs: Run[] = []
  for (let run = first; run; run = run[link]) runs.push(run)
  return runs
}

export const listCandidates = (query: Query, source: string) => new Comparison(query, source).listCandidates()
