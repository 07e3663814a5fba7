/**
 * Lines up a prompt with a source file, word by word. Quotes, indentation and the operators that join strings are not
 * words, so one method serves every language.
 */

import type { Passage } from './excerpt'

export interface Word {
  text: string
  start: number
  end: number
}

/** A passage, ready to be looked for. */
export interface Query {
  text: string
  words: Word[]
  /** For each word, how many lines after the changed one it stands. Blank lines are not counted. */
  lines: number[]
  /** The index of the first word that is not wholly before the change, and the change's offset in `text`. */
  changeAt: number
  offset: number
  positions: Map<string, number[]>
}

/** Words that the prompt and the source have in a row. `from` and `to` count the prompt's words, and `at` the source's. */
export interface Run {
  from: number
  to: number
  at: number
  chars: number
  /** The best chains of runs that lead up to this one and that go on from it, with their characters. */
  previous?: Run
  next?: Run
  charsBefore: number
  charsAfter: number
}

/** Scripts that are written without spaces count one character as a word. */
const UNSPACED = String.raw`\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}`
const WORD = String.raw`[${UNSPACED}]|(?:[a-zA-Z0-9]|(?![\0-\x7f${UNSPACED}])[\p{L}\p{N}])+`
export const PRINTF = String.raw`%(?:\(\w+\)|\[\d\]|\d\$)?[-+#0]?\d*(?:\.\d+)?[sdvqfrtx]`
const IN_PROMPT = new RegExp(WORD, 'gu')
/** A placeholder is taken whole, so that its name is not mistaken for the prompt's text. */
const IN_SOURCE = new RegExp(String.raw`\{[\w .|()-]{0,60}\}|${PRINTF}|${WORD}`, 'gu')

/** The most words of code, such as a placeholder's expression, that may stand between two runs of one prompt. */
const MAX_GAP_WORDS = 24
/** Text that repeats itself, such as a long list of similar rules, has more runs than can be chained quickly. */
const MAX_RUNS = 3000

const split = (text: string, pattern: RegExp): Word[] =>
  Array.from(text.matchAll(pattern), ({ 0: word, index }) => ({ text: word, start: index, end: index + word.length }))

export const splitSource = (text: string) => split(text, IN_SOURCE)

/** Reads a source's escapes. An escaped line break becomes `\r`, so that `\n` still counts the file's lines. */
export function decodeEscapes(source: string): string {
  // The letter before a Python string's quote would count as a word.
  const plain = source.replace(/\r\n?/g, '\n').replace(/(?<=[\s(=[])(?:fr?|rf?)(?=["'])/g, '')
  return plain.replace(/\\(u[\da-fA-F]{4}|x[\da-fA-F]{2}|[nrt"'`\\\n])/g, (_, code) => {
    if (code.length > 1) return String.fromCharCode(Number.parseInt(code.slice(1), 16)).replace('\n', '\r')
    return { n: '\r', r: '', t: ' ' }[code as string] ?? code
  })
}

export function toQuery({ before, after }: Passage): Query {
  const text = before + after
  const words = split(text, IN_PROMPT)
  const countLines = (end: number) => text.slice(0, end).match(/[\p{L}\p{N}].*\r?\n/gu)?.length ?? 0
  const changedLine = countLines(before.length)
  const positions = new Map<string, number[]>()
  for (const [at, word] of words.entries()) positions.set(word.text, [...(positions.get(word.text) ?? []), at])
  return {
    text,
    words,
    lines: words.map(({ start }) => countLines(start) - changedLine),
    changeAt: words.filter(({ end }) => end <= before.length).length,
    offset: before.length,
    positions,
  }
}

/** No run crosses the change, and the word that changed is in none. Of too many, the short ones on other lines go. */
function findRuns({ words, lines, positions, changeAt }: Query, source: Word[]): Run[] {
  let runs: Run[] = []
  let leastChars = 0
  // Runs of one length go together, so that of two copies of a prompt neither is favoured.
  const isKept = ({ from, to, chars }: Run) => chars >= leastChars || lines[from] === 0 || lines[to - 1] === 0
  const matches = (from: number, at: number) =>
    from !== changeAt && !!words[from] && words[from].text === source[at]?.text
  for (const [at, { text }] of source.entries()) {
    for (const from of positions.get(text) ?? []) {
      if (matches(from - 1, at - 1)) continue
      let [to, chars] = [from, 0]
      while (matches(to, at + to - from)) chars += Buffer.byteLength((words[to++] as Word).text)
      // One word alone is chance, except on the changed line, which may have no other.
      if (to - from <= (lines[from] === 0 ? 0 : 1)) continue
      const run = { from, to, at, chars, charsBefore: 0, charsAfter: 0 }
      if (isKept(run)) runs.push(run)
    }
    while (runs.length > MAX_RUNS) {
      if (runs.every(({ chars }) => chars < leastChars)) return []
      leastChars = 2 * leastChars + 1
      runs = runs.filter(isKept)
    }
  }
  return runs
}

export const getSourceEnd = ({ at, from, to }: Run) => at + to - from

/** Finds the runs, and links each to the best that come before and after it in both texts. */
export function align(query: Query, source: Word[]): Run[] {
  const runs = findRuns(query, source)
  const links: [Run, Run, number][] = []
  for (const [index, first] of runs.entries()) {
    for (let at = index + 1; at < runs.length; at++) {
      const second = runs[at] as Run
      const gap = second.at - getSourceEnd(first)
      if (gap > MAX_GAP_WORDS) break
      if (gap >= 0 && second.from >= first.to) links.push([first, second, gap])
    }
  }
  for (const [first, second, gap] of links) {
    const chars = first.charsBefore + first.chars - gap
    if (chars > second.charsBefore) Object.assign(second, { previous: first, charsBefore: chars })
  }
  for (const [first, second, gap] of links.reverse()) {
    const chars = second.charsAfter + second.chars - gap
    if (chars > first.charsAfter) Object.assign(first, { next: second, charsAfter: chars })
  }
  return runs
}
