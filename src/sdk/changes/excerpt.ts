import { copyText, printable } from '../../core/util/text'

/** The text around a change, from which its source is found. */
export interface Passage {
  /** The newer text, up to the first character that differs, and from there on. */
  before: string
  after: string
}

export interface ChangedLine {
  was: string
  now: string
  /** Undefined where no line of source could have written the change, as for the order of tools. */
  passage: Passage | undefined
  /** The same words come in another order, as a set's items do. */
  isReordered: boolean
}

/** With its label, an excerpt fits a terminal of 100 columns. */
const EXCERPT_CHARS = 88
/** How much of a long line is shown after the first character that differs. */
const SHOWN_AFTER_CHARS = 36
/** Enough to tell apart two prompts that share a paragraph. */
const CONTEXT_CHARS = 800
/** These bound the search for a list in another order, which runs during a call. */
const LONGEST_LIST_CHARS = 4000
const LONGEST_WORD_CHARS = 40

export function countSharedStart(first: string, second: string): number {
  let shared = 0
  while (shared < first.length && first[shared] === second[shared]) shared++
  return shared
}

/** Both excerpts begin at the same column, so that the difference lines up. */
function cutLines(lines: string[]): string[] {
  const differsAt = countSharedStart(lines[0] as string, lines[1] as string)
  const longest = Math.max(...lines.map((line) => line.length))
  const from = Math.max(0, Math.min(differsAt + SHOWN_AFTER_CHARS, longest) - EXCERPT_CHARS)
  const to = from + EXCERPT_CHARS
  return lines.map((line) => {
    const whole = line.slice(from, to).replace(/\p{Surrogate}/gu, '')
    return copyText(printable(`${from > 0 ? '…' : ''}${whole}${to < line.length ? '…' : ''}`))
  })
}

function readLine(text: string, offset: number): string {
  const start = offset === 0 ? 0 : text.lastIndexOf('\n', offset - 1) + 1
  const end = text.indexOf('\n', offset)
  return text.slice(start, end < 0 ? undefined : end + 1)
}

/** Compares the words from the first difference to the last. Numbers don't count, as they swap places in a clock too. */
function isReordered(older: string, olderAt: number, newer: string, newerAt: number): boolean {
  let length = newer.length - newerAt
  if (length !== older.length - olderAt) return false
  while (length > 0 && older[olderAt + length - 1] === newer[newerAt + length - 1]) length--
  if (length > LONGEST_LIST_CHARS) return false
  const listWords = (text: string, at: number): string[] =>
    text.slice(Math.max(0, at - LONGEST_WORD_CHARS), at + length + LONGEST_WORD_CHARS).match(/\p{L}[\p{L}\p{N}]*/gu) ??
    []
  const [was, now] = [listWords(older, olderAt), listWords(newer, newerAt)]
  return was.join() !== now.join() && was.sort().join() === now.sort().join()
}

/** The lines at which two texts differ, given an offset in each. It holds copies, so it keeps neither text alive. */
export function excerptChange(older: string, olderAt: number, newer: string, newerAt: number): ChangedLine {
  const lines = [readLine(older, olderAt), readLine(newer, newerAt)]
  const tidy = lines.map((line) => line.trim().replaceAll('\t', ' '))
  // A change of white space alone can be seen only in quotes.
  const [was = '', now = ''] = cutLines(tidy[0] === tidy[1] ? lines.map((line) => JSON.stringify(line)) : tidy)
  const passage = {
    before: copyText(newer.slice(Math.max(0, newerAt - CONTEXT_CHARS), newerAt)),
    after: copyText(newer.slice(newerAt, newerAt + CONTEXT_CHARS)),
  }
  return { was, now, passage, isReordered: isReordered(older, olderAt, newer, newerAt) }
}

/** The first line at which two texts differ. */
export function compareTexts(older: string, newer: string): ChangedLine {
  const offset = countSharedStart(older, newer)
  return excerptChange(older, offset, newer, offset)
}
