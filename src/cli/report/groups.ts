import type { CostBreakdownRow, TelemetryTotals } from '../../protocol/management'
import { addCounts, toTotals, zeroCounts } from '../../service/totals'

/** `tag` is every tag, and `tag:team` is the one named team. */
export type Dimension = 'day' | 'model' | 'site' | 'tag' | `tag:${string}`

export interface Totals extends TelemetryTotals {
  /** Simulated. Negative for a loss. */
  savings_vs_usual_rule_usd: number | null
}

/** What a group's calls have in common. `tag` is null for calls with none, and `tags` lacks a tag that they lack. */
export type Labels = Partial<Pick<CostBreakdownRow, 'date' | 'provider' | 'model' | 'site' | 'tags'>> & {
  tag?: { name: string; value: string } | null
}

export type Group = Labels & Totals

/** Sums as the service does, so what is unknown for every call stays unknown. */
export function sumOf(rows: CostBreakdownRow[]): Totals {
  const counts = zeroCounts()
  let usual = 0
  for (const row of rows) {
    const { usage, cost_usd, cost_without_caching_usd, avoided_cost_usd } = row
    const { calls, memoized_calls, failed_calls, calls_without_usage, calls_without_price } = row
    const answered = calls - memoized_calls - calls_without_usage - calls_without_price
    addCounts(counts, {
      ...{ calls, memoized_calls, failed_calls, calls_without_usage, calls_without_price, ...usage },
      partial_calls: row.partial_calls,
      // Only whether there are any matters, for these two.
      priced_calls: cost_usd !== null && (answered > failed_calls || cost_usd > 0) ? 1 : 0,
      priced_hits: avoided_cost_usd === null ? 0 : memoized_calls,
      cost_usd: cost_usd ?? 0,
      cost_without_caching_usd: cost_without_caching_usd ?? 0,
      avoided_cost_usd: avoided_cost_usd ?? 0,
    })
    usual += row.cost_with_usual_rule_usd ?? cost_usd ?? 0
  }
  const isSimulated = rows.some((row) => row.cost_with_usual_rule_usd !== null)
  const totals = toTotals(counts, isSimulated ? usual : null)
  const saving = isSimulated && totals.cost_usd !== null ? usual - totals.cost_usd : null
  // An older server does not count these, which is not the same as none.
  if (rows.some((row) => row.partial_calls === undefined)) totals.partial_calls = undefined
  return { ...totals, savings_vs_usual_rule_usd: saving }
}

export const tagNamedBy = (dimension: Dimension) => dimension.slice('tag:'.length)

/** A row has one value in each dimension but `tag`, where it has one for each of its tags. */
function labelsIn(dimension: Dimension, row: CostBreakdownRow, known: Labels): Labels[] {
  const { date, provider, model, site, tags } = row
  if (dimension === 'day') return [{ date }]
  if (dimension === 'model') return [{ provider, model }]
  if (dimension === 'site') return [{ site, tags }]
  const all = Object.entries(tags)
  if (dimension === 'tag')
    return all.length > 0 ? all.map(([name, value]) => ({ tag: { name, value } })) : [{ tag: null }]
  return [{ tags: { ...known.tags, ...Object.fromEntries(all.filter(([name]) => name === tagNamedBy(dimension))) } }]
}

/** By day if they have one, then the costliest first. */
export function groupsOf(rows: CostBreakdownRow[], by: Dimension[]): Group[] {
  const groups = new Map<string, { labels: Labels; rows: CostBreakdownRow[] }>()
  for (const row of rows) {
    const labelled = by.reduce<Labels[]>(
      (all, dimension) =>
        all.flatMap((known) => labelsIn(dimension, row, known).map((more) => ({ ...known, ...more }))),
      [{}],
    )
    for (const labels of labelled) {
      const key = JSON.stringify(labels)
      const group = groups.get(key) ?? { labels, rows: [] }
      group.rows.push(row)
      groups.set(key, group)
    }
  }
  return [...groups.values()]
    .map(({ labels, rows }) => ({ ...labels, ...sumOf(rows) }))
    .sort(
      (a, b) =>
        (a.date ?? '').localeCompare(b.date ?? '') || (b.cost_usd ?? 0) - (a.cost_usd ?? 0) || b.calls - a.calls,
    )
}

export const valueOfTag = ({ tags = {} }: Labels, name: string) => (Object.hasOwn(tags, name) ? tags[name] : undefined)
