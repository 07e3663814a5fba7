import type { CostBreakdownRow } from '../../../../core/protocol/management'
import { count, dollars } from '../../../../core/reports/figures'
import type { Totals } from '../../../../core/reports/sums'
import { h, note, section, table } from '../dom'
import { formatDay } from '../format'
import { sumByDay, sumPeriod } from '../sums'
import { drawChart } from './chart'

const SERIES = [
  { look: 'spent', label: 'Spent', field: 'cost_usd' },
  { look: 'usual', label: 'Usual rule (simulated)', field: 'cost_with_usual_rule_usd' },
  { look: 'uncached', label: 'No caching (arithmetic)', field: 'cost_without_caching_usd' },
] as const

const drawLegendItems = (title: string, sum: Totals) => [
  h('li', { class: 'when' }, title),
  ...SERIES.map(({ look, label, field }) =>
    h('li', {}, h('span', { class: `swatch ${look}` }), `${label} `, h('b', {}, dollars(sum[field]))),
  ),
]

export function drawCost(rows: CostBreakdownRow[], signal: AbortSignal): HTMLElement {
  const days = sumByDay(rows)
  const whole = drawLegendItems('In all', sumPeriod(rows))
  const legend = h('ul', { class: 'legend' }, ...whole)
  const plot = drawChart(days, signal, (day) =>
    legend.replaceChildren(...(day ? drawLegendItems(formatDay(day.date), day) : whole)),
  )
  const figures = table(
    'Cost by day',
    ['Day', 'Calls', ...SERIES.map(({ label }) => label)],
    days.map((day) => [formatDay(day.date), count(day.calls), ...SERIES.map(({ field }) => dollars(day[field]))]),
  )
  return section(
    'cost',
    'Cost by day',
    legend,
    plot,
    note(
      'Spent is the usage that vendors reported, at list prices. No caching is the same tokens, none of them cached. ',
      'The usual rule marks the tools, the system prompt and the last message. Days are in UTC.',
    ),
    h('details', {}, h('summary', {}, 'Show as a table'), figures),
  )
}
