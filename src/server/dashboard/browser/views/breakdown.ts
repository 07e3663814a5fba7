import type { CostBreakdownRow } from '../../../../core/protocol/management'
import { describePooling } from '../../../../core/reports/dropped'
import { count, dollars, share } from '../../../../core/reports/figures'
import { type Dimension, type Group, groupRows } from '../../../../core/reports/groups'
import { countUnpriced } from '../../../../core/reports/sums'
import { choice, drawShortened, h, note, section, table } from '../dom'
import { hideUnknownCosts } from '../sums'
import { drawName, drawSaving, drawSiteName } from './cells'

export type Grouping = 'model' | 'site' | 'tag'

const ROWS_AT_FIRST = 10
const FIGURES = ['Spent', 'Calls', 'Hit rate', 'Saved vs no caching', 'Saved vs usual rule']

interface GroupingView {
  label: string
  by: Dimension[]
  drawLabel(group: Group): HTMLElement
}

const GROUPINGS: Record<Grouping, GroupingView> = {
  model: { label: 'Model', by: ['model'], drawLabel: ({ provider, model = '' }) => drawName(model, provider) },
  site: { label: 'Call site', by: ['model', 'site'], drawLabel: drawSiteName },
  tag: { label: 'Tag', by: ['tag'], drawLabel: ({ tag }) => drawName(tag ? `${tag.name}=${tag.value}` : 'No tags') },
}

function drawSpend(group: Group, most: number): HTMLElement {
  const { cost_usd } = group
  if (cost_usd === null) return h('span', { class: 'unknown' }, dollars(null))
  const fill = h('span')
  fill.style.width = `${most > 0 ? (100 * cost_usd) / most : 0}%`
  const amount = `${countUnpriced(group) > 0 ? 'at least ' : ''}${dollars(cost_usd)}`
  return h('span', { class: 'spend' }, amount, h('span', { class: 'meter' }, fill))
}

function drawTable(rows: CostBreakdownRow[], { label, by, drawLabel }: GroupingView): HTMLElement {
  const groups = groupRows(rows, by).map(hideUnknownCosts)
  groups.sort((a, b) => (b.cost_usd ?? -1) - (a.cost_usd ?? -1))
  const most = groups[0]?.cost_usd ?? 0
  return drawShortened(groups, ROWS_AT_FIRST, (shown) =>
    table(
      `Cost by ${label.toLowerCase()}`,
      [label, ...FIGURES],
      shown.map((group) => [
        drawLabel(group),
        drawSpend(group, most),
        count(group.calls),
        share(group.cache_hit_rate),
        drawSaving(group.cost_usd, group.cost_without_caching_usd),
        drawSaving(group.cost_usd, group.cost_with_usual_rule_usd),
      ]),
    ),
  )
}

export function drawBreakdown(
  rows: CostBreakdownRow[],
  chosen: Grouping,
  onChange: (to: Grouping) => void,
): HTMLElement {
  const holder = h('div', {}, drawTable(rows, GROUPINGS[chosen]))
  const options = (Object.keys(GROUPINGS) as Grouping[]).map((key): [string, Grouping] => [GROUPINGS[key].label, key])
  const picker = choice('Group by', options, chosen, (grouping) => {
    holder.replaceChildren(drawTable(rows, GROUPINGS[grouping]))
    onChange(grouping)
  })
  const methods =
    'No caching is arithmetic, and the usual rule is simulated. A call with several tags counts under each.'
  return section(
    'breakdown',
    'Where it goes',
    picker,
    holder,
    note(methods),
    ...describePooling(rows).map((text) => note(`${text}.`)),
  )
}
