import { count, counted, dollars, savingInWords, share } from '../../reports/figures'
import { siteName } from '../findings'
import { table, WIDTH } from '../output'
import { type Dimension, type Group, type Totals, tagNamedBy, valueOfTag } from './groups'

interface PeriodTotals extends Totals {
  from: string
  to: string
}

export const datesOf = ({ from, to }: { from: string; to: string }) => (from === to ? from : `${from} to ${to}`)

const versusNoCaching = (totals: Totals) => savingInWords(totals.cost_usd, totals.cost_without_caching_usd)
const versusUsualRule = (totals: Totals) => savingInWords(totals.cost_usd, totals.cost_with_usual_rule_usd)

const SUMMARY: [string, (totals: Totals) => string][] = [
  ['Calls', (totals) => count(totals.calls)],
  ['Cache hit rate, of prompt tokens', (totals) => share(totals.cache_hit_rate)],
  ['Spend (reported usage at list prices)', (totals) => dollars(totals.cost_usd)],
  ['With no caching (arithmetic)', (totals) => dollars(totals.cost_without_caching_usd)],
  ['  against that', versusNoCaching],
  ['With the usual rule (simulated)', (totals) => dollars(totals.cost_with_usual_rule_usd)],
  ['  against that', versusUsualRule],
  ['Memoized calls', (totals) => count(totals.memoized_calls)],
  ['  they would have cost a further', (totals) => dollars(totals.avoided_cost_usd)],
]

export function summaryLines(current: PeriodTotals, previous: PeriodTotals | null): string[] {
  const periods = previous ? [current, previous] : [current]
  const cellsOf = ([label, figure]: (typeof SUMMARY)[number], index: number) => [
    label,
    ...periods.map((period) => (period.calls > 0 || index === 0 ? figure(period) : '-')),
  ]
  const header = ['', 'THIS PERIOD', 'THE ONE BEFORE'].slice(0, 1 + periods.length)
  return table(header, [['', ...periods.map(datesOf)], ...SUMMARY.map(cellsOf)], 1)
}

function labelOf(dimension: Dimension, group: Group, groups: Group[]): string {
  const { date = '', provider, model = '', site = '', tags = {}, tag } = group
  if (dimension === 'day') return date
  if (dimension === 'site') return siteName({ site, tags })
  if (dimension === 'tag') return tag ? `${tag.name}=${tag.value}` : '(none)'
  if (dimension !== 'model') return valueOfTag(group, tagNamedBy(dimension)) ?? '(none)'
  return groups.some((other) => other.model === model && other.provider !== provider) ? `${provider}/${model}` : model
}

const headingOf = (dimension: Dimension) => (dimension === 'site' ? 'CALL SITE' : dimension.toUpperCase())

/** A label that leaves its figures no room gets a line to itself. */
export function breakdownLines(groups: Group[], by: Dimension[]): string[] {
  const labels = table(by.map(headingOf), [
    [],
    ...groups.map((group) => by.map((dimension) => labelOf(dimension, group, groups))),
  ])
  const figures = table(
    ['CALLS', 'HIT RATE', 'SPEND', 'VS NO CACHING', 'VS USUAL RULE'],
    [
      ['', '', '', '(arithmetic)', '(simulated)'],
      ...groups.map((group) => [
        count(group.calls),
        share(group.cache_hit_rate),
        dollars(group.cost_usd),
        versusNoCaching(group),
        versusUsualRule(group),
      ]),
    ],
    0,
  )
  const room = WIDTH - 2 - (figures[0]?.length ?? 0)
  const width = labels.reduce((most, { length }) => (length > room ? most : Math.max(most, length)), 2)
  return labels.flatMap((label, index) => {
    const beside = (text: string) => `${text.padEnd(width)}  ${figures[index]}`
    return label.length > width ? [label, beside('')] : [beside(label)]
  })
}

const OVERVIEW_ROWS = 10

/** The latest days, or the costliest of anything else. */
export function overviewLines(groups: Group[], dimension: Dimension): string[] {
  const shown = dimension === 'day' ? groups.slice(-OVERVIEW_ROWS) : groups.slice(0, OVERVIEW_ROWS)
  const more = groups.length - shown.length
  const lines = breakdownLines(shown, [dimension])
  return more > 0 ? [...lines, `And ${counted(more, 'more row')}, which --by ${dimension} lists.`] : lines
}
