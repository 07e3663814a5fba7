import type { Span } from '../prompt/types'
import { SpanFlag } from '../protocol/event'
import type { Recollection } from './memory'
import { CONTINUATIONS_TO_CUT } from './stops'

const MAX_CUTS = 8

/** Whether the text would be cut here, if rewrites were allowed. */
export const wantsCut = (span: Span, adopted: ReadonlySet<number>, shortest: number) =>
  (span.flags & SpanFlag.cuttable) !== 0 &&
  (adopted.has(span.prefix) || (span.forks >= CONTINUATIONS_TO_CUT - 1 && span.tokens >= shortest))

/** Chooses the cuts, and flags their spans. What is cached keeps the cuts it has, since a new one would lose it. */
export function chooseCuts(
  spans: Span[],
  records: Recollection,
  adopted: ReadonlySet<number>,
  shortest: number,
  now: number,
): Span[] {
  const cachedEnd = records.findLastIndex((record) => record && Math.min(record.entryUntil, record.until) >= now)
  const cachedCuts = records[cachedEnd]?.cuts ?? []
  const cuts: Span[] = []
  for (let at = 0; at < spans.length && cuts.length < MAX_CUTS; at++) {
    const span = spans[at] as Span
    if (!(span.flags & SpanFlag.cuttable)) continue
    if (!(at <= cachedEnd ? cachedCuts.includes(span.prefix) : wantsCut(span, adopted, shortest))) continue
    span.flags |= SpanFlag.cut
    cuts.push(span)
  }
  return cuts
}
