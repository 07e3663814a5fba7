export interface ParagraphEnd {
  /** Just past the blank line. */
  offset: number
  /** From 1. */
  paragraph: number
}

/** Each paragraph end costs a hash. One that lies this close to the last would cache little more, so it is skipped. */
const MIN_STEP_CHARS = 64
const MIN_STEP_SHARE = 0.02
/** Each chosen line lies this share further from the start than the one before, so 10,000 lines give about 80. */
const LINE_STEP_SHARE = 0.1
/** A clock or a question tends to come at the very end, so the last few ends are never skipped. */
const LAST_KEPT = 3

/** Replaces the tail of the thinned-out list with the last few ends, none of which may be skipped. */
function joinEnds(spaced: ParagraphEnd[], last: ParagraphEnd[]): ParagraphEnd[] {
  const from = last[0]?.offset ?? 0
  return spaced.filter(({ offset }) => offset < from).concat(last)
}

/**
 * Finds blank lines with text on both sides. More are skipped the longer the text, to bound their number. Whether one is
 * chosen depends only on the text before it, so texts that share an opening get the same ends there.
 */
export function findParagraphEnds(text: string): ParagraphEnd[] {
  if (!text.includes('\n')) return []
  const spaced: ParagraphEnd[] = []
  const last: ParagraphEnd[] = []
  const textEnd = text.trimEnd().length
  const blankLine = /\n(?:\r?\n)+/g
  const nextText = /\S/g
  let paragraph = 0
  for (nextText.lastIndex = 0; nextText.test(text); nextText.lastIndex = blankLine.lastIndex) {
    // `indexOf` crosses a long line much faster than the pattern does.
    const lineEnd = text.indexOf('\n', nextText.lastIndex)
    blankLine.lastIndex = lineEnd
    if (lineEnd < 0 || !blankLine.test(text) || blankLine.lastIndex >= textEnd) break
    const end = { offset: blankLine.lastIndex, paragraph: ++paragraph }
    const step = end.offset - (spaced.at(-1)?.offset ?? 0)
    if (step >= Math.max(MIN_STEP_CHARS, end.offset * MIN_STEP_SHARE)) spaced.push(end)
    if (last.push(end) > LAST_KEPT) last.shift()
  }
  return joinEnds(spaced, last)
}

/**
 * Finds line ends between two points of a text, with text on both sides. Each has the number of its paragraph. Where
 * lines were skipped, calling this again on the smaller stretch finds them.
 */
export function findLineEnds(text: string, from: ParagraphEnd, to: number): ParagraphEnd[] {
  const spaced: ParagraphEnd[] = []
  const last: ParagraphEnd[] = []
  const stretch = text.slice(from.offset, to).trimEnd()
  const lineBreak = /\n(?:\r?\n)*/g
  const nextText = /\S/g
  let { paragraph } = from
  for (; nextText.test(stretch); nextText.lastIndex = lineBreak.lastIndex) {
    lineBreak.lastIndex = nextText.lastIndex
    const breaks = lineBreak.exec(stretch)?.[0]
    if (breaks === undefined) break
    const end = { offset: from.offset + lineBreak.lastIndex, paragraph }
    if (end.offset - (spaced.at(-1) ?? from).offset >= lineBreak.lastIndex * LINE_STEP_SHARE) spaced.push(end)
    if (last.push(end) > LAST_KEPT) last.shift()
    if (breaks.length > 1) paragraph++
  }
  return joinEnds(spaced, last)
}

/** Whether a cut here follows a line break, and leaves text on both sides. */
export const isLineEnd = (text: string, offset: number) =>
  text[offset - 1] === '\n' && /\S/.test(text.slice(offset)) && /\S/.test(text.slice(0, offset))
