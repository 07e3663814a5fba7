import type { CostBreakdownRow } from '../protocol/management'
import { sumRows, type Totals } from './sums'

/** `tag` is every tag, and `tag:team` is the one named team. */
export type Dimension = 'day' | 'model' | 'site' | 'tag' | `tag:${string}`

/** What a group's calls have in common. `tag` is null for untagged calls, and `tags` holds only tags that they have. */
export type Labels = Partial<Pick<CostBreakdownRow, 'date' | 'provider' | 'model' | 'site' | 'tags'>> & {
  tag?: { name: string; value: string } | null
}

export type Group = Labels & Totals

export const readTagName = (dimension: Dimension) => dimension.slice('tag:'.length)

/** A row has one value in each dimension but `tag`, where it has one for each of its tags. */
function listLabels(dimension: Dimension, row: CostBreakdownRow, known: Labels): Labels[] {
  const { date, provider, model, site, tags } = row
  if (dimension === 'day') return [{ date }]
  if (dimension === 'model') return [{ provider, model }]
  if (dimension === 'site') return [{ site, tags }]
  const all = Object.entries(tags)
  if (dimension === 'tag')
    return all.length > 0 ? all.map(([name, value]) => ({ tag: { name, value } })) : [{ tag: null }]
  return [{ tags: { ...known.tags, ...Object.fromEntries(all.filter(([name]) => name === readTagName(dimension))) } }]
}

/** Sums the rows that have the same labels in these dimensions. Groups come in the order of their first rows. */
export function groupRows(rows: CostBreakdownRow[], by: Dimension[]): Group[] {
  const groups = new Map<string, { labels: Labels; rows: CostBreakdownRow[] }>()
  for (const row of rows) {
    const labelled = by.reduce<Labels[]>(
      (all, dimension) =>
        all.flatMap((known) => listLabels(dimension, row, known).map((more) => ({ ...known, ...more }))),
      [{}],
    )
    for (const labels of labelled) {
      const key = JSON.stringify(labels)
      const group = groups.get(key) ?? { labels, rows: [] }
      group.rows.push(row)
      groups.set(key, group)
    }
  }
  return Array.from(groups.values(), ({ labels, rows }) => ({ ...labels, ...sumRows(rows) }))
}

/** Gives the groups by day if they have one, and then the costliest first. */
export const rankGroups = (rows: CostBreakdownRow[], by: Dimension[]) =>
  groupRows(rows, by).sort(
    (a, b) => (a.date ?? '').localeCompare(b.date ?? '') || (b.cost_usd ?? 0) - (a.cost_usd ?? 0) || b.calls - a.calls,
  )

export const findTag = ({ tags = {} }: Labels, name: string) => (Object.hasOwn(tags, name) ? tags[name] : undefined)
