import type { TelemetryEvent } from '../protocol/event'
import type { Labels, TimedEvent } from './rollups'
import { dayOf, pacer } from './time'
import { addCounts, type Counts, countsOf, zeroCounts } from './totals'

/** The usual rule is simulated on the learning window. A daily total takes the ratio of its simulated calls. */

export type Simulated = TimedEvent & { counts: Counts }

/** Sums the simulated calls by day and call site, so that storing them takes one short transaction. */
export async function sumSimulated(events: TimedEvent[], shares: Map<TelemetryEvent, number>): Promise<Simulated[]> {
  const sums = new Map<string, Simulated>()
  const pace = pacer()
  for (const { event, at } of events) {
    const share = shares.get(event)
    const uncached = share === undefined ? undefined : countsOf(event).input_without_caching_usd
    if (share === undefined || !uncached) continue
    const key = `${dayOf(at)} ${event.trace?.site}`
    const sum = sums.get(key) ?? { event, at, counts: zeroCounts() }
    addCounts(sum.counts, { simulated_without_caching_usd: uncached, simulated_usual_usd: uncached * share })
    sums.set(key, sum)
    await pace()
  }
  return [...sums.values()]
}

export interface DailyTotal {
  labels: Labels
  counts: Counts
}

/** Gives each total's cost under the usual rule. One with no simulated call borrows from its site, else its model. */
export function usualCosts(totals: DailyTotal[]): (total: DailyTotal) => number | null {
  const keysOf = ({ provider, model, site }: Labels) => [
    JSON.stringify([provider, model, site]),
    JSON.stringify([provider, model]),
  ]
  const pooled = new Map<string, Counts>()
  for (const { labels, counts } of totals) {
    for (const key of keysOf(labels)) pooled.set(key, addCounts(pooled.get(key) ?? zeroCounts(), counts))
  }
  return ({ labels, counts }) => {
    const sample = [counts, ...keysOf(labels).map((key) => pooled.get(key))].find(
      (sum) => sum?.simulated_without_caching_usd,
    )
    if (!sample || (counts.priced_calls === 0 && counts.calls > counts.memoized_calls + counts.failed_calls))
      return null
    const saved = 1 - sample.simulated_usual_usd / sample.simulated_without_caching_usd
    return counts.cost_without_caching_usd - saved * counts.input_without_caching_usd
  }
}
