import type { CostBreakdownRow } from '../../protocol/management'
import { choice, h, note, section, shortened, table } from '../dom'
import { count, dollars, share } from '../format'
import { groupBy, type Sum, sumOf } from '../sums'
import { saving } from './comparison'
import { named, siteName, tagsOf } from './site-name'

export type Grouping = 'model' | 'site' | 'tag'

const ROWS_AT_FIRST = 10
const FIGURES = ['Spent', 'Calls', 'Hit rate', 'Saved vs no caching', 'Saved vs usual rule']

interface Way {
  label: string
  keysOf(row: CostBreakdownRow): string[]
  nameOf(row: CostBreakdownRow, key: string): HTMLElement
}

const WAYS: Record<Grouping, Way> = {
  model: {
    label: 'Model',
    keysOf: ({ provider, model }) => [JSON.stringify([provider, model])],
    nameOf: ({ provider, model }) => named(model, provider),
  },
  site: {
    label: 'Call site',
    keysOf: ({ provider, model, site, tags }) => [JSON.stringify([provider, model, site, tags])],
    nameOf: siteName,
  },
  tag: {
    label: 'Tag',
    keysOf: ({ tags }) => (Object.keys(tags).length > 0 ? tagsOf(tags) : ['No tags']),
    nameOf: (_, key) => named(key),
  },
}

function spent({ cost_usd, unpriced }: Sum, most: number): HTMLElement {
  if (cost_usd === null) return h('span', { class: 'unknown' }, dollars(null))
  const fill = h('span')
  fill.style.width = `${most > 0 ? (100 * cost_usd) / most : 0}%`
  const amount = `${unpriced > 0 ? 'at least ' : ''}${dollars(cost_usd)}`
  return h('span', { class: 'spend' }, amount, h('span', { class: 'meter' }, fill))
}

function tableOf(rows: CostBreakdownRow[], { label, keysOf, nameOf }: Way): HTMLElement {
  const groups = [...groupBy(rows, keysOf)]
    .map(([key, group]) => ({ key, first: group[0], sum: sumOf(group) }))
    .sort((a, b) => (b.sum.cost_usd ?? -1) - (a.sum.cost_usd ?? -1))
  const most = groups[0]?.sum.cost_usd ?? 0
  return shortened(groups, ROWS_AT_FIRST, (shown) =>
    table(
      `Cost by ${label.toLowerCase()}`,
      [label, ...FIGURES],
      shown.map(({ key, first, sum }) => [
        nameOf(first, key),
        spent(sum, most),
        count(sum.calls),
        share(sum.cache_hit_rate),
        saving(sum.cost_usd, sum.cost_without_caching_usd),
        saving(sum.cost_usd, sum.cost_with_usual_rule_usd),
      ]),
    ),
  )
}

export function breakdown(rows: CostBreakdownRow[], chosen: Grouping, onChange: (to: Grouping) => void): HTMLElement {
  const holder = h('div', {}, tableOf(rows, WAYS[chosen]))
  const options = (Object.keys(WAYS) as Grouping[]).map((key): [string, Grouping] => [WAYS[key].label, key])
  const ways = choice('Group by', options, chosen, (grouping) => {
    holder.replaceChildren(tableOf(rows, WAYS[grouping]))
    onChange(grouping)
  })
  const methods =
    'No caching is arithmetic, and the usual rule is simulated. A call with several tags counts under each.'
  return section('breakdown', 'Where it goes', ways, holder, note(methods))
}
