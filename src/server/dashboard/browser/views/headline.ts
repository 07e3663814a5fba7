import type { CostBreakdownRow, PingTotals, TelemetrySummary } from '../../../../core/protocol/management'
import { describeFolded, describeLost } from '../../../../core/reports/dropped'
import { counted, describePartialCalls, dollars, share } from '../../../../core/reports/figures'
import { NO_PINGS } from '../../../../core/reports/pings-and-holds'
import { type Child, h, note } from '../dom'
import { formatDay } from '../format'
import { compare } from './cells'

const drawFigure = (label: string, value: string, details: Child[], tone = '') =>
  h('div', { class: 'card' }, h('dt', {}, label), h('dd', { class: `value ${tone}` }, value), h('dd', {}, ...details))

function drawComparison(baseline: string, method: string, cost: number | null, other: number | null) {
  const { tone, amount, relative } = compare(cost, other)
  const details = [relative && `${relative} than ${dollars(other)} `, h('span', { class: 'badge' }, method)]
  return drawFigure(`${tone === 'loss' ? 'Lost' : 'Saved'} vs ${baseline}`, amount, details, tone)
}

function describePings({ sent, cost_usd, estimated_savings_usd: saving }: PingTotals): string {
  const cost = cost_usd === null ? 'an unknown amount' : `${dollars(cost_usd)} of what was spent`
  const saved = saving === null ? 'an unknown amount' : `an estimated ${dollars(saving)}`
  const { tone, amount } = compare(cost_usd, saving)
  return `${counted(sent, 'ping')} cost ${cost} and saved ${saved}${tone === 'loss' ? `, a net loss of ${amount}` : ''}.`
}

function listCaveats(summary: TelemetrySummary): string {
  const { calls_without_price, calls_without_usage, memoized_calls, avoided_cost_usd, partial_calls = 0 } = summary
  const { pings = NO_PINGS } = summary
  const leftOut = [
    calls_without_price > 0 && `${counted(calls_without_price, 'call')} on a model with no known price`,
    calls_without_usage > 0 && `${counted(calls_without_usage, 'call')} with no reported usage`,
    pings.without_cost > 0 && `${counted(pings.without_cost, 'ping')} of unknown cost`,
  ].filter(Boolean)
  const avoided = avoided_cost_usd === null ? 'an unknown cost' : `a further ${dollars(avoided_cost_usd)}`
  return [
    leftOut.length > 0 && `The dollars leave out ${leftOut.join(' and ')}.`,
    summary.pings && describePings(summary.pings),
    partial_calls > 0 && `${describePartialCalls(partial_calls)}.`,
    memoized_calls > 0 && `${counted(memoized_calls, 'memoized call')} avoided ${avoided}.`,
  ]
    .filter(Boolean)
    .join(' ')
}

export function drawHeadline(summary: TelemetrySummary, rows: CostBreakdownRow[]): HTMLElement {
  const { calls, since, cost_usd: cost, cost_with_usual_rule_usd: usual } = summary
  const caveat = listCaveats(summary)
  return h(
    'section',
    { id: 'headline', 'aria-label': 'Headline figures' },
    h(
      'dl',
      {},
      drawFigure('Spent', dollars(cost), [`${counted(calls, 'call')} since ${formatDay(since)}`]),
      drawComparison('no caching', 'arithmetic', cost, summary.cost_without_caching_usd),
      drawComparison('usual rule', usual === null ? 'not simulated yet' : 'simulated', cost, usual),
      drawFigure('Cache hit rate', share(summary.cache_hit_rate), ['of prompt tokens']),
    ),
    ...[describeLost(rows), describeFolded(rows)].map((text) => text && note(`${text}.`)),
    caveat && note(caveat),
  )
}
