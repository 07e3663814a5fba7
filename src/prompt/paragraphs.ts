export interface ParagraphEnd {
  /** Just past the blank line. */
  offset: number
  /** From 1. */
  paragraph: number
}

const MIN_STEP_CHARS = 64
const MIN_STEP_SHARE = 0.02
/** A clock or a question tends to sit at the very end, so the last few blank lines always count. */
const LAST_KEPT = 3

/**
 * Blank lines with text on both sides. They thin out with distance, which bounds their number, and whether one is
 * chosen depends only on the text before it, so texts that share an opening share its points.
 */
export function paragraphEnds(text: string): ParagraphEnd[] {
  const spaced: ParagraphEnd[] = []
  const last: ParagraphEnd[] = []
  const textEnd = text.trimEnd().length
  const blankLine = /\n(?:\r?\n)+/g
  const nextText = /\S/g
  let paragraph = 0
  for (nextText.lastIndex = 0; nextText.test(text); nextText.lastIndex = blankLine.lastIndex) {
    blankLine.lastIndex = nextText.lastIndex
    if (!blankLine.test(text) || blankLine.lastIndex >= textEnd) break
    const end = { offset: blankLine.lastIndex, paragraph: ++paragraph }
    const step = end.offset - (spaced.at(-1)?.offset ?? 0)
    if (step >= Math.max(MIN_STEP_CHARS, end.offset * MIN_STEP_SHARE)) spaced.push(end)
    if (last.push(end) > LAST_KEPT) last.shift()
  }
  return [...new Set([...spaced, ...last])].sort((a, b) => a.offset - b.offset)
}
