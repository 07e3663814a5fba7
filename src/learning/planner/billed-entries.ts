import { LRUCache } from 'lru-cache'
import type { Usage } from '../../core/protocol/event'
import { SpanFlag } from '../../core/protocol/event'
import { countPromptTokens } from '../../vendors/models/cost'
import type { Plan } from './plan'
import { isReordered } from './prediction'

/** These two limits bound memory. Only entries within their short TTL are of use. */
const MAX_ENTRIES = 10_000
const MAX_MODELS = 1000
/** Any vendor misses now and then, and a prediction should not turn on chance. */
const MISSES_TO_FAIL = 6
/** A vendor's own closing tokens are never cached, so this share of a prompt counts as all of it. */
const WHOLE_SHARE = 0.98

/**
 * Tells from real bills whether a vendor serves what it charged for, while no plan is sent. It has evidence only where
 * the caller's own requests write to the cache, through their markers or the vendor's default.
 */
export class BilledEntries {
  /** When each prompt that was billed as cached to its end was sent, and when its answer had ended. */
  private readonly entries = new LRUCache<number, { sentAt: number; readyAt: number }>({
    maxSize: MAX_ENTRIES,
    sizeCalculation: () => 1,
  })
  private readonly misses = new LRUCache<string, number>({ maxSize: MAX_MODELS, sizeCalculation: () => 1 })

  /** Notes a real bill, and says whether the model's cache still seems to serve reads. */
  check(cache: string, plan: Plan, billed: Usage, now: number): boolean {
    const last = plan.spans.at(-1)
    // The plan's hashes are of Garner's order, which the vendor never saw.
    const isAsSent = last !== undefined && !isReordered(plan)
    if (billed.cache_read_tokens > 0) this.misses.delete(cache)
    else if (isAsSent && billed.cache_write_tokens > 0 && this.isReadDue(plan))
      this.misses.set(cache, (this.misses.get(cache) ?? 0) + 1)
    const cached = billed.cache_read_tokens + billed.cache_write_tokens
    if (isAsSent && cached >= WHOLE_SHARE * countPromptTokens(billed))
      this.entries.set(last.prefix, { sentAt: plan.now, readyAt: now })
    return (this.misses.get(cache) ?? 0) < MISSES_TO_FAIL
  }

  private isReadDue({ spans, rules, now }: Plan): boolean {
    return [spans.findLast(({ flags }) => flags & SpanFlag.previousTurn), spans.at(-1)].some((span) => {
      const entry = span && this.entries.peek(span.prefix)
      return entry !== undefined && entry.readyAt < now && now - entry.sentAt < rules.short.seconds * 1000
    })
  }
}
