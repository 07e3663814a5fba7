import type { Query } from './align'
import { MAX_VALUE_WORDS } from './candidates'

const BETWEEN = '[^a-zA-Z0-9]{0,80}'
/** Loosely, how a placeholder begins or a string ends, and how a placeholder ends or a string begins. */
const OPENS = String.raw`(?:[{%$"'\x60]|\\\(|__)`
const CLOSES = String.raw`(?:[}>"'\x60]|[%$]\S{1,40})`

/**
 * A quick test that spares most files the comparison. A source passes if it has words of the changed line beside what may
 * be a slot, or three words from around the change, or the three with which a neighbouring line begins or ends.
 */
export function buildFilter({ words, lines, changeAt }: Query): RegExp {
  /** One common word beside a quote is in most files, so the word on its other side must match too, if the line has one. */
  const readOuter = (at: number, edge: string) => (lines[at] === 0 ? `(?:${words[at]?.text}|${edge})` : '')

  const choices = words.flatMap(({ text }, at) => {
    const phrase = words.slice(at, at + 3).map((word) => word.text)
    const isAtEdge = lines[at - 1] !== lines[at] || lines[at + 3] !== lines[at]
    const distance = Math.abs(at - changeAt)
    const phrases = phrase.length > 1 && (isAtEdge || distance <= 3) ? [phrase.join(BETWEEN)] : []
    if (lines[at] !== 0 || distance === 0 || distance > MAX_VALUE_WORDS + 1) return phrases
    // Looking behind is slow, so it comes last.
    const [before, after] =
      at < changeAt ? [readOuter(at - 1, '[}>]|%[a-z]|(?<!\\w)["\'`]'), OPENS] : [CLOSES, readOuter(at + 1, '[{%$]')]
    // Scripts without spaces may have a Latin word right beside one of theirs.
    const [start, end] = /^\w/.test(text) ? ['(?<![a-zA-Z])', '(?![a-zA-Z])'] : ['', '']
    return [...phrases, `${text}${end}(?=${BETWEEN}${after})(?<=${before}${BETWEEN}${start}${text})`]
  })
  return new RegExp(choices.join('|') || '(?!)')
}
