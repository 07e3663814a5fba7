import type { CostBreakdownRow } from '../../protocol/management'
import { h, note, section, table } from '../dom'
import { count, dayName, dollars } from '../format'
import { byDay, type Sum, sumOf } from '../sums'
import { chart } from './chart'

const SERIES = [
  { look: 'spent', label: 'Spent', field: 'cost_usd' },
  { look: 'usual', label: 'Usual rule (simulated)', field: 'cost_with_usual_rule_usd' },
  { look: 'uncached', label: 'No caching (arithmetic)', field: 'cost_without_caching_usd' },
] as const

const readings = (title: string, sum: Sum) => [
  h('li', { class: 'when' }, title),
  ...SERIES.map(({ look, label, field }) =>
    h('li', {}, h('span', { class: `swatch ${look}` }), `${label} `, h('b', {}, dollars(sum[field]))),
  ),
]

export function costOverTime(rows: CostBreakdownRow[], signal: AbortSignal): HTMLElement {
  const days = byDay(rows)
  const whole = readings('In all', sumOf(rows))
  const legend = h('ul', { class: 'legend' }, ...whole)
  const plot = chart(days, signal, (day) => legend.replaceChildren(...(day ? readings(dayName(day.date), day) : whole)))
  const figures = table(
    'Cost by day',
    ['Day', 'Calls', ...SERIES.map(({ label }) => label)],
    days.map((day) => [dayName(day.date), count(day.calls), ...SERIES.map(({ field }) => dollars(day[field]))]),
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
