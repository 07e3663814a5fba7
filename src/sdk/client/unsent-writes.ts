import { LRUCache } from 'lru-cache'
import { estimateReadyAt } from '../../learning/findings/sent-log'
import type { Plan } from '../../learning/planner/plan'
import { isCached, listWrites } from '../../learning/planner/prediction'

/** A write is of interest only for the few seconds until it can be read. */
const MAX_WRITES = 10_000

/**
 * When the writes of unsent plans would have become readable. The planner's memory hopes for the earliest moment, which
 * costs it nothing. A prediction that did so would count a burst's writes as reads.
 */
export class UnsentWrites {
  private readonly writes = new LRUCache<number, { readyAt: number }>({ maxSize: MAX_WRITES, sizeCalculation: () => 1 })

  /** Notes a plan's writes. Gives the spans that it could read, and a function to tell when its real answer began. */
  follow(plan: Plan) {
    const at = plan.now
    const readable = plan.spans.filter(
      (span) => isCached(span, plan) && (this.writes.peek(span.prefix)?.readyAt ?? at) <= at,
    )
    const write = { readyAt: estimateReadyAt({ at, event: { latency_ms: Number.POSITIVE_INFINITY } }) }
    for (const { prefix } of listWrites(plan)) this.writes.set(prefix, write)
    const answered = (now: number) => {
      write.readyAt = estimateReadyAt({ at, event: { latency_ms: now - at } })
    }
    return { readable, answered }
  }
}
