import { SpanFlag, type Usage } from '../../core/protocol/event'
import { createLru } from '../../core/util/lru'
import { countPromptTokens } from '../../vendors/models/cost'
import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import { CacheModel } from '../cache/model'
import { toTtlsMs } from '../cache/state'
import { estimateReadyAt } from '../cache/timing'
import { isReordered } from './order'
import type { Plan } from './plan'

/** These two limits bound memory. Only entries within their short TTL are of use. */
const MAX_ENTRIES = 10_000
const MAX_MODELS = 1000
/** Any vendor misses now and then, and a prediction should not turn on chance. */
const MISSES_TO_FAIL = 6
/** A vendor's own closing tokens are never cached, so this share of a prompt counts as all of it. */
const WHOLE_SHARE = 0.98

/** Whether the vendor would have an entry that ends with this span, though perhaps one that is still being written. */
const isCached = ({ idle, entry }: Span, { rules }: Plan) =>
  rules.caching === 'automatic' ? idle >= 0 && idle <= rules.short.seconds : entry !== 'none'

/** Works out which entries the plans of observe mode could have read, had they been sent. */
export class UnsentPlans {
  /** What the plans would have written. The planner's own memory takes writes to be ready too soon for a prediction. */
  private readonly planned = new CacheModel(MAX_ENTRIES)
  /** The caller's own prompts that were really billed as cached to their end. */
  private readonly billed = new CacheModel(MAX_ENTRIES)
  private readonly missesByModel = createLru<string, number>(MAX_MODELS)

  /** Notes a plan's writes. Gives the spans that it could read, and a function to tell when its real answer began. */
  noteWrites(plan: Plan) {
    const { spans, rules, now } = plan
    const readable = spans.filter(
      (span) => isCached(span, plan) && this.planned.getStatus(span.prefix, now) !== 'pending',
    )
    const written = spans
      .filter((span) => (rules.caching === 'automatic' || span.flags & MARKED_FLAGS) && !isCached(span, plan))
      .map(({ prefix }) => prefix)
    // The planner knows of failed calls, so its word that these are not cached overrides an earlier write.
    this.planned.evict(written)
    const readyAt = estimateReadyAt(now, Infinity, 'latest')
    const entries = this.planned.use(written, { now, readyAt, ttlMs: toTtlsMs(rules) })
    const answered = (at: number) => {
      for (const entry of entries) entry.readyAt = estimateReadyAt(now, at - now, 'latest')
    }
    return { readable, answered }
  }

  /**
   * Notes a real bill, and says whether the model's cache still seems to serve reads. There is evidence only where the
   * caller's own requests write to the cache, through their markers or the vendor's default.
   */
  noteBill(model: string, plan: Plan, usage: Usage, answeredAt: number): { isVendorReading: boolean } {
    const { spans, rules, now } = plan
    // A reordered plan's hashes describe a prompt that the vendor never saw.
    const last = isReordered(plan) ? undefined : spans.at(-1)
    const previousTurn = spans.findLast(({ flags }) => flags & SpanFlag.previousTurn)
    const isReadDue =
      last && [previousTurn, last].some((span) => span && this.billed.getStatus(span.prefix, now) === 'live')
    let misses = this.missesByModel.get(model) ?? 0
    if (usage.cache_read_tokens > 0) misses = 0
    else if (isReadDue && usage.cache_write_tokens > 0) misses++
    this.missesByModel.set(model, misses)

    if (last && usage.cache_read_tokens + usage.cache_write_tokens >= WHOLE_SHARE * countPromptTokens(usage)) {
      const readyAt = estimateReadyAt(now, answeredAt - now, 'latest')
      this.billed.use([last.prefix], { now, readyAt, ttlMs: toTtlsMs(rules) })
    }
    return { isVendorReading: misses < MISSES_TO_FAIL }
  }
}
