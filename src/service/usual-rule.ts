import type { TelemetryEvent } from '../core/protocol/event'
import { toUtcDay } from '../core/util/time'
import { createPacer } from '../core/util/waiting'
import { findServedModel } from '../vendors/billing/event-prices'
import type { TimedEvent } from './rollups'
import type { Labels } from './series'
import { addCounts, addEvent, type Counts, computeCallCost, createCounts } from './totals'

// What a day would have cost under the usual rule is an estimate. The optimizer simulates that rule on the calls in its
// window, and the day's real input cost is scaled by the ratio of simulated to real cost for those calls. So cold first
// calls, which cost the same either way, give a ratio of 1 and claim no saving.

type Simulated = TimedEvent & { counts: Counts }

const computeInputCost = (counts: Counts) =>
  computeCallCost(counts) - (counts.cost_without_caching_usd - counts.input_without_caching_usd)

/** Sums the simulated calls by day, call site and model, so that storing them takes one short transaction. */
export async function sumSimulated(events: TimedEvent[], shares: Map<TelemetryEvent, number>): Promise<Simulated[]> {
  const sums = new Map<string, Simulated>()
  const pace = createPacer('awaited')
  for (const { event, at } of events) {
    const share = shares.get(event)
    if (share === undefined) continue
    const counts = addEvent(createCounts(), event)
    const uncached = counts.input_without_caching_usd
    if (uncached === 0) continue
    const key = `${toUtcDay(at)} ${event.trace?.site} ${findServedModel(event)}`
    const sum = sums.get(key) ?? { event, at, counts: createCounts() }
    sum.counts.simulated_real_usd += computeInputCost(counts)
    sum.counts.simulated_usual_usd += uncached * share
    sums.set(key, sum)
    await pace()
  }
  return [...sums.values()]
}

export interface DailyTotal {
  labels: Labels
  counts: Counts
}

/** Estimates a total's cost under the usual rule. With no simulated call, it uses its site's ratio or its model's. */
export function createUsualCostEstimator(totals: DailyTotal[]): (total: DailyTotal) => number | null {
  const listPoolKeys = ({ provider, model, site }: Labels) => [
    JSON.stringify([provider, model, site]),
    JSON.stringify([provider, model]),
  ]
  const pooled = new Map<string, Counts>()
  for (const { labels, counts } of totals) {
    for (const key of listPoolKeys(labels)) pooled.set(key, addCounts(pooled.get(key) ?? createCounts(), counts))
  }
  return ({ labels, counts }) => {
    const sample = [counts, ...listPoolKeys(labels).map((key) => pooled.get(key))].find(
      (sum) => sum?.simulated_real_usd,
    )
    if (!sample) return null
    if (counts.priced_calls === 0 && counts.calls > counts.memoized_calls + counts.failed_calls) return null
    const ratio = sample.simulated_usual_usd / sample.simulated_real_usd
    return computeCallCost(counts) + computeInputCost(counts) * (ratio - 1)
  }
}
