import type { ParagraphEnd } from './paragraphs'

/** Each chosen line lies this share further from the start than the one before, so 10,000 lines give about 80. */
const STEP_SHARE = 0.1
/** A clock or an input tends to follow the last few lines, so those always count. */
const LAST_KEPT = 3

/**
 * Line ends between two points of a text, with text on both sides. Each has the number of the paragraph that it lies in.
 * Where lines were skipped, calling this again on the smaller stretch finds them.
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
    if (end.offset - (spaced.at(-1) ?? from).offset >= lineBreak.lastIndex * STEP_SHARE) spaced.push(end)
    if (last.push(end) > LAST_KEPT) last.shift()
    if (breaks.length > 1) paragraph++
  }
  return [...new Set([...spaced, ...last])].sort((a, b) => a.offset - b.offset)
}

/** Whether a cut here follows a line break, and leaves text on both sides. */
export const isLineEnd = (text: string, offset: number) =>
  text[offset - 1] === '\n' && /\S/.test(text.slice(offset)) && /\S/.test(text.slice(0, offset))
