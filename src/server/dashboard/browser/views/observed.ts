import type { CostBreakdownRow, TelemetrySummary } from '../../../../core/protocol/management'
import type { ObservedTotals, OptionSaving } from '../../../../core/protocol/observed'
import { rankGroups } from '../../../../core/reports/groups'
import { describeObserved, NO_OPTION_SAVES } from '../../../../core/reports/observed'
import { type Child, drawShortened, h, note, section, table } from '../dom'
import { count, dollars } from '../format'
import { drawSaving } from './comparison'
import { drawSiteName } from './site-name'

const ROWS_AT_FIRST = 10
const HEADINGS = ['Call site', 'Observed calls', 'Billed', 'With Garner (simulated)', 'Saving (simulated)']

const drawRow = (label: Child, { calls, cost_usd, simulated_cost_usd }: ObservedTotals) => [
  label,
  count(calls),
  dollars(cost_usd),
  dollars(simulated_cost_usd),
  drawSaving(simulated_cost_usd, cost_usd),
]

function drawOptions(options: OptionSaving[]): HTMLElement {
  if (options.length === 0) return note(`${NO_OPTION_SAVES}.`)
  return table(
    'What each option would add',
    ['Option', 'Call sites', 'Would add a month (simulated)'],
    options.map((each) => [h('code', {}, each.option), count(each.call_sites), dollars(each.simulated_monthly_usd)]),
  )
}

export function drawObserved(summary: TelemetrySummary, rows: CostBreakdownRow[]): HTMLElement[] {
  const { observed, option_savings = [] } = summary
  if (!observed) return []
  const sites = rankGroups(rows, ['model', 'site']).flatMap((site) =>
    site.observed ? [drawRow(drawSiteName(site), site.observed)] : [],
  )
  const figures = drawShortened(sites, ROWS_AT_FIRST, (shown) =>
    table('Observed calls by call site', HEADINGS, [
      ...(sites.length > 1 ? [drawRow(h('b', {}, 'In all'), observed)] : []),
      ...shown,
    ]),
  )
  const method = note(`${describeObserved(summary)}.`)
  return [section('observed', 'What Garner would save', null, figures, method, drawOptions(option_savings))]
}
