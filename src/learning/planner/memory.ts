import { SpanFlag } from '../../core/protocol/event'
import { createLru } from '../../core/util/lru'
import type { Span, Ttl } from '../../vendors/prompt/types'
import { getEntryStatus, PrefixState } from '../cache/model'
import { applyUse, type CacheUse } from '../cache/state'
import { HeadPopulations } from './heads'
import type { ManifestIndex } from './manifest-index'

/** These two limits bound the memory of a long-running process. What was used least recently is forgotten first. */
const MAX_PREFIXES = 50_000
const MAX_TOOL_SETS = 1000

const NO_CUTS: readonly number[] = []

export class PrefixRecord extends PrefixState {
  seen = 0
  forks = 0
  /** Some call went on beyond this point. */
  continued = false
  /** The cuts that it was cached under. The vendor sees a text that is cut another way as another prefix. */
  cuts = NO_CUTS
  /** A checksum of the cuts ahead of this point, to tell quickly whether a request is cut the same way. */
  layout = 0
}

/** What is remembered of each span of one call, by index. */
export type SpanRecords = (PrefixRecord | undefined)[]

/** A step is a span at which a cache entry could end: the end of a block, or a cut inside one. */
const isStep = (span: Span) => span.paragraph === 0 || (span.flags & SpanFlag.cut) !== 0

const extendLayout = (layout: number, span: Span) =>
  span.flags & SpanFlag.cut ? layout + (span.prefix % 2 ** 32) : layout

/** What this process has sent lately, and what the vendor should therefore have cached. */
export class PrefixMemory {
  private readonly prefixes = createLru<number, PrefixRecord>(MAX_PREFIXES)
  /** The order that each set of tools came in, or `varies`. */
  readonly toolOrders = createLru<number, number | 'varies'>(MAX_TOOL_SETS)
  readonly heads = new HeadPopulations()

  /**
   * Returns a function that tells whether calls diverge between two prefixes: they share `before`, and either they have
   * forked there already or `after` is new. Use it for one plan only, since it caches the last record that it found.
   */
  createDivergenceTest({ shared }: ManifestIndex): (before: number | undefined, after: number) => boolean {
    let lastPrefix: number | undefined
    let lastRecord: PrefixRecord | undefined
    return (before, after) => {
      if (before === undefined || (shared.size > 0 && shared.has(before))) return true
      const record = before === lastPrefix ? lastRecord : this.prefixes.peek(before)
      if (!record) return false
      lastPrefix = after
      lastRecord = this.prefixes.peek(after)
      return record.forks > 0 || !lastRecord
    }
  }

  /** Fills in each span's `seen`, `idle` and `forks`, from this process and from the manifest. */
  recall(spans: Span[], { shared }: ManifestIndex, now: number): SpanRecords {
    const records: SpanRecords = new Array(spans.length)
    let seen = 0
    let known = false
    for (let at = spans.length - 1; at >= 0; at--) {
      const span = spans[at] as Span
      const record = this.prefixes.get(span.prefix)
      const listed = shared.size > 0 ? shared.get(span.prefix) : undefined
      records[at] = record
      // Each use of a prefix is also a use of every shorter prefix.
      seen = Math.max(seen, record?.seen ?? 0, listed?.uses ?? 0)
      span.seen = seen
      span.forks = listed?.forks ?? 0
      if (!record) continue
      const branchesNow = !known && record.continued && at < spans.length - 1
      span.forks = Math.max(span.forks, record.forks + (branchesNow ? 1 : 0))
      span.idle = Math.max(0, now - record.lastUsed) / 1000
      known = true
    }
    return records
  }

  /** Records a call's spans. Returns those that are steps in the vendor's cache, for `noteCached`. */
  remember(spans: Span[], records: SpanRecords, now: number): CacheSteps {
    const steps: CacheSteps = { spans: [], records: [] }
    for (let at = 0; at < spans.length; at++) {
      const span = spans[at] as Span
      let record = records[at]
      if (!record) {
        record = new PrefixRecord()
        this.prefixes.set(span.prefix, record)
      }
      record.seen = span.seen + 1
      record.lastUsed = now
      record.forks = span.forks
      record.continued ||= at < spans.length - 1
      if (!isStep(span)) continue
      steps.spans.push(span)
      steps.records.push(record)
    }
    return steps
  }

  clear(): void {
    this.prefixes.clear()
    this.toolOrders.clear()
    this.heads.clear()
  }
}

export interface CacheSteps {
  spans: Span[]
  records: PrefixRecord[]
}

/** Fills in each span's `held` and `entry`. The cuts must have been chosen. */
export function estimateCacheState(spans: Span[], records: SpanRecords, now: number): void {
  let layout = 0
  for (let at = 0; at < spans.length; at++) {
    const span = spans[at] as Span
    if (!isStep(span)) continue
    const record = records[at]
    if (!record || record.until < now || record.layout !== layout) return
    span.held = record.ttl
    span.entry = getEntryStatus(record, now)
    layout = extendLayout(layout, span)
  }
}

export const getMarkedTtl = ({ flags }: Span): Ttl => (flags & SpanFlag.markedShort ? 'short' : 'long')

/** Records that the vendor now holds what the call marked, after reading up to step `use.hit`. */
export function noteCached({ spans, records }: CacheSteps, marked: Span[], use: Omit<CacheUse, 'marks'>): void {
  const marks = marked.map((span) => ({ at: spans.lastIndexOf(span), ttl: getMarkedTtl(span) }))
  const cuts = spans.filter((span) => span.flags & SpanFlag.cut).map((span) => span.prefix)
  const end = marks.at(-1)?.at ?? -1
  let layout = 0
  for (let at = 0; at <= end; at++) {
    const record = records[at] as PrefixRecord
    if (record.layout !== layout) record.until = record.entryUntil = 0
    record.layout = layout
    record.cuts = cuts.length > 0 ? cuts : NO_CUTS
    layout = extendLayout(layout, spans[at] as Span)
  }
  applyUse(records, { now: use.now, readyAt: use.readyAt, ttlMs: use.ttlMs, hit: use.hit, marks })
}

/** Records that the vendor holds nothing beyond step `kept`. */
export function noteEvicted({ records }: CacheSteps, kept: number): void {
  for (const record of records.slice(kept + 1)) record.until = record.entryUntil = 0
}
