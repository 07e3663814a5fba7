import { count, counted, describeSaving, dollars, share } from '../../reports/figures'
import { type Dimension, findTag, type Group, readTagName } from '../../reports/groups'
import type { Totals } from '../../reports/sums'
import { nameSite } from '../findings'
import { table, WIDTH } from '../output'

type Dates = { from: string; to: string }

export const formatDates = ({ from, to }: Dates) => (from === to ? from : `${from} to ${to}`)

const versusNoCaching = (totals: Totals) => describeSaving(totals.cost_usd, totals.cost_without_caching_usd)
const versusUsualRule = (totals: Totals) => describeSaving(totals.cost_usd, totals.cost_with_usual_rule_usd)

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

export function formatSummary(current: Totals & Dates, previous: (Totals & Dates) | null): string[] {
  const periods = previous ? [current, previous] : [current]
  const formatRow = ([label, figure]: (typeof SUMMARY)[number], index: number) => [
    label,
    ...periods.map((period) => (period.calls > 0 || index === 0 ? figure(period) : '-')),
  ]
  const header = ['', 'THIS PERIOD', 'THE ONE BEFORE'].slice(0, 1 + periods.length)
  return table(header, [['', ...periods.map(formatDates)], ...SUMMARY.map(formatRow)], 1)
}

function formatLabel(dimension: Dimension, group: Group, groups: Group[]): string {
  const { date = '', provider, model = '', site = '', tags = {}, tag } = group
  if (dimension === 'day') return date
  if (dimension === 'site') return nameSite({ site, tags })
  if (dimension === 'tag') return tag ? `${tag.name}=${tag.value}` : '(none)'
  if (dimension !== 'model') return findTag(group, readTagName(dimension)) ?? '(none)'
  return groups.some((other) => other.model === model && other.provider !== provider) ? `${provider}/${model}` : model
}

const formatHeading = (dimension: Dimension) => (dimension === 'site' ? 'CALL SITE' : dimension.toUpperCase())

/** A label that leaves its figures no room gets a line to itself. */
export function formatBreakdown(groups: Group[], by: Dimension[]): string[] {
  const labels = table(by.map(formatHeading), [
    [],
    ...groups.map((group) => by.map((dimension) => formatLabel(dimension, group, groups))),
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
export function formatOverview(groups: Group[], dimension: Dimension): string[] {
  const shown = dimension === 'day' ? groups.slice(-OVERVIEW_ROWS) : groups.slice(0, OVERVIEW_ROWS)
  const more = groups.length - shown.length
  const lines = formatBreakdown(shown, [dimension])
  return more > 0 ? [...lines, `And ${counted(more, 'more row')}, which --by ${dimension} lists.`] : lines
}
