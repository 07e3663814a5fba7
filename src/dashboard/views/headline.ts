import type { TelemetrySummary } from '../../protocol/management'
import { type Child, h, note } from '../dom'
import { counted, dayName, dollars, share } from '../format'
import { unpricedCalls } from '../sums'
import { compare } from './comparison'

const figure = (label: string, value: string, details: Child[], tone = '') =>
  h('div', { class: 'card' }, h('dt', {}, label), h('dd', { class: `value ${tone}` }, value), h('dd', {}, ...details))

function against(baseline: string, method: string, cost: number | null, other: number | null) {
  const { tone, amount, relative } = compare(cost, other)
  const details = [relative && `${relative} than ${dollars(other)} `, h('span', { class: 'badge' }, method)]
  return figure(`${tone === 'loss' ? 'Lost' : 'Saved'} vs ${baseline}`, amount, details, tone)
}

function caveats(summary: TelemetrySummary): string {
  const { calls_without_price, calls_without_usage, memoized_calls, avoided_cost_usd, partial_calls = 0 } = summary
  const leftOut = [
    calls_without_price > 0 && `${counted(calls_without_price, 'call')} on a model with no known price`,
    calls_without_usage > 0 && `${counted(calls_without_usage, 'call')} with no reported usage`,
  ]
  const avoided = avoided_cost_usd === null ? 'an unknown cost' : `a further ${dollars(avoided_cost_usd)}`
  return [
    unpricedCalls(summary) > 0 && `The dollars leave out ${leftOut.filter(Boolean).join(' and ')}.`,
    partial_calls > 0 && `Spend may be too low for ${counted(partial_calls, 'call')} whose stream was cut short.`,
    memoized_calls > 0 && `${counted(memoized_calls, 'memoized call')} avoided ${avoided}.`,
  ]
    .filter(Boolean)
    .join(' ')
}

export function headline(summary: TelemetrySummary): HTMLElement {
  const { calls, since, cost_usd: cost, cost_with_usual_rule_usd: usual } = summary
  const caveat = caveats(summary)
  return h(
    'section',
    { id: 'headline', 'aria-label': 'Headline figures' },
    h(
      'dl',
      {},
      figure('Spent', dollars(cost), [`${counted(calls, 'call')} since ${dayName(since)}`]),
      against('no caching', 'arithmetic', cost, summary.cost_without_caching_usd),
      against('usual rule', usual === null ? 'not simulated yet' : 'simulated', cost, usual),
      figure('Cache hit rate', share(summary.cache_hit_rate), ['of prompt tokens']),
    ),
    caveat && note(caveat),
  )
}
