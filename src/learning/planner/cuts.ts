import { SpanFlag } from '../../core/protocol/event'
import type { Span } from '../../vendors/prompt/types'
import { FORKS_TO_CUT } from './candidates'
import type { SpanRecords } from './memory'
import type { Rewrites } from './rewrites'

/** Each cut adds a block, and Claude looks back only 20 blocks from a marker. See `SAFE_LOOKBACK`. */
const MAX_CUTS = 8

/** Whether the text would be cut here, if rewrites were allowed. */
export const wantsCut = (span: Span, adopted: ReadonlySet<number>, shortest: number) =>
  (span.flags & SpanFlag.cuttable) !== 0 &&
  (adopted.has(span.prefix) || (span.forks >= FORKS_TO_CUT && span.tokens >= shortest))

interface CutEvidence {
  records: SpanRecords
  adopted: ReadonlySet<number>
  shortest: number
  now: number
}

function findCuts(spans: Span[], allowed: Rewrites['cuts'], { records, adopted, shortest, now }: CutEvidence): Span[] {
  if (allowed === 'none') return []
  const isCuttable = (span: Span) => span.flags & SpanFlag.cuttable
  if (Array.isArray(allowed)) {
    const isListed = (span: Span) => allowed.some(([position, at]) => position === span.position && at === span.offset)
    return spans.filter((span) => span.paragraph > 0 && isListed(span))
  }
  if (allowed === 'suspected') {
    const wanted = spans.filter((span) => wantsCut(span, adopted, shortest))
    return wanted.length > 0 ? wanted : spans.filter((span) => isCuttable(span) && span.forks > 0).slice(-1)
  }
  // A new cut inside a cached prefix would lose the cache entry, so that part keeps the cuts that it has.
  const cachedEnd = records.findLastIndex((record) => record && Math.min(record.entryUntil, record.until) >= now)
  const cachedCuts = records[cachedEnd]?.cuts ?? []
  return spans.filter((span, at) => {
    if (!isCuttable(span)) return false
    if (at <= cachedEnd) return cachedCuts.includes(span.prefix)
    return allowed === 'published' ? adopted.has(span.prefix) : wantsCut(span, adopted, shortest)
  })
}

/** Chooses the cuts, and flags their spans. */
export function chooseCuts(spans: Span[], allowed: Rewrites['cuts'], evidence: CutEvidence): Span[] {
  const cuts = findCuts(spans, allowed, evidence).slice(0, MAX_CUTS)
  for (const span of cuts) span.flags |= SpanFlag.cut
  return cuts
}
