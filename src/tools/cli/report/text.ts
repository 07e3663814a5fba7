import type { OptionSaving } from '../../../core/protocol/observed'
import { count, counted, describeSaving, dollars, share, timeSpan } from '../../../core/reports/figures'
import { nameSite } from '../../../core/reports/findings'
import { type Dimension, findTag, type Group, readTagName } from '../../../core/reports/groups'
import { describeOptionSaving, NO_OPTION_SAVES, NOT_OBSERVED } from '../../../core/reports/observed'
import { computeMeanHoldMs, NO_HOLDS, NO_PINGS } from '../../../core/reports/pings-and-holds'
import { hasTraffic, type Totals } from '../../../core/reports/sums'
import { table, WIDTH } from '../output'

type Dates = { from: string; to: string }

export const formatDates = ({ from, to }: Dates) => (from === to ? from : `${from} to ${to}`)

const versusNoCaching = (totals: Totals) => describeSaving(totals.cost_usd, totals.cost_without_caching_usd)
const versusUsualRule = (totals: Totals) => describeSaving(totals.cost_usd, totals.cost_with_usual_rule_usd)

const netOfPings = ({ pings = NO_PINGS }: Totals) => describeSaving(pings.cost_usd, pings.estimated_savings_usd)

const withGarner = ({ observed = NOT_OBSERVED }: Totals) =>
  describeSaving(observed.simulated_cost_usd, observed.cost_usd)

type Figure = (totals: Totals) => string
type SummaryRow = [label: string, figure: Figure]

const SUMMARY: SummaryRow[] = [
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

/** These rows are shown only if either period has the field of that name. */
const FEATURE_SUMMARY = {
  observed: [
    ['Calls in observe mode', ({ observed = NOT_OBSERVED }) => count(observed.calls)],
    ['  billed, which is part of spend', ({ observed = NOT_OBSERVED }) => dollars(observed.cost_usd)],
    ['  with Garner (simulated)', ({ observed = NOT_OBSERVED }) => dollars(observed.simulated_cost_usd)],
    ['  Garner would have (simulated)', (totals) => (totals.observed ? withGarner(totals) : '-')],
  ],
  pings: [
    [
      'Pings',
      ({ pings = NO_PINGS }) => count(pings.sent) + (pings.failed > 0 ? ` (${count(pings.failed)} failed)` : ''),
    ],
    ['  their cost, which is part of spend', ({ pings = NO_PINGS }) => dollars(pings.cost_usd)],
    ['  their saving (estimated)', ({ pings = NO_PINGS }) => dollars(pings.estimated_savings_usd)],
    ['  net (estimated)', netOfPings],
  ],
  holds: [
    ['Held calls', ({ holds = NO_HOLDS }) => count(holds.calls)],
    ['  time held, in all', ({ holds = NO_HOLDS }) => timeSpan(holds.total_ms)],
    ['  on average', ({ holds = NO_HOLDS }) => timeSpan(computeMeanHoldMs(holds))],
  ],
  dropped: [
    ['Dropped calls, counted in totals only', ({ dropped }) => count(dropped?.folded_calls ?? 0)],
    ['Dropped calls, missing from totals', ({ dropped }) => count(dropped?.lost_calls ?? 0)],
  ],
} satisfies Record<string, SummaryRow[]>

/** The values of `byFeature` whose key is a field that any of the totals has. */
export const pickUsed = <T>(byFeature: { [Feature in keyof Totals]?: T }, all: Totals[]) =>
  Object.entries(byFeature).flatMap(([key, value]) => (all.some((each) => each[key as keyof Totals]) ? [value] : []))

export function formatSummary(current: Totals & Dates, previous: (Totals & Dates) | null): string[] {
  const periods = previous ? [current, previous] : [current]
  const rows = [...SUMMARY, ...pickUsed(FEATURE_SUMMARY, periods).flat()]
  const formatRow = ([label, figure]: SummaryRow, index: number) => [
    label,
    ...periods.map((period) => (hasTraffic(period) || index === 0 ? figure(period) : '-')),
  ]
  const header = ['', 'THIS PERIOD', 'THE ONE BEFORE'].slice(0, 1 + periods.length)
  return table(header, [['', ...periods.map(formatDates)], ...rows.map(formatRow)], 1)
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

type Column = [heading: string, method: string, figure: Figure]

const COLUMNS: Column[] = [
  ['CALLS', '', (group) => count(group.calls)],
  ['HIT RATE', '', (group) => share(group.cache_hit_rate)],
  ['SPEND', '', (group) => dollars(group.cost_usd)],
  ['VS NO CACHING', '(arithmetic)', versusNoCaching],
  ['VS USUAL RULE', '(simulated)', versusUsualRule],
]

const FEATURE_COLUMNS = {
  pings: [
    ['PINGS', '', ({ pings = NO_PINGS }) => count(pings.sent)],
    ['COST', '', ({ pings = NO_PINGS }) => dollars(pings.cost_usd)],
    ['SAVING', '(estimated)', ({ pings = NO_PINGS }) => dollars(pings.estimated_savings_usd)],
    ['NET', '(estimated)', netOfPings],
  ],
  holds: [
    ['HELD CALLS', '', ({ holds = NO_HOLDS }) => count(holds.calls)],
    ['TIME HELD', '(in all)', ({ holds = NO_HOLDS }) => timeSpan(holds.total_ms)],
  ],
  observed: [
    ['OBSERVED', '', ({ observed = NOT_OBSERVED }) => count(observed.calls)],
    ['BILLED', '', ({ observed = NOT_OBSERVED }) => dollars(observed.cost_usd)],
    ['WITH GARNER', '(simulated)', ({ observed = NOT_OBSERVED }) => dollars(observed.simulated_cost_usd)],
    ['WOULD HAVE', '(simulated)', withGarner],
  ],
} satisfies Record<string, Column[]>

/** A label that is too long to fit beside its figures gets a line of its own. */
function formatColumns(groups: Group[], by: Dimension[], columns: Column[]): string[] {
  const labels = table(by.map(formatHeading), [
    [],
    ...groups.map((group) => by.map((dimension) => formatLabel(dimension, group, groups))),
  ])
  const figures = table(
    columns.map(([heading]) => heading),
    [columns.map(([, method]) => method), ...groups.map((group) => columns.map(([, , figure]) => figure(group)))],
    0,
  )
  const room = WIDTH - 2 - (figures[0]?.length ?? 0)
  const width = labels.reduce((most, { length }) => (length > room ? most : Math.max(most, length)), 2)
  return labels.flatMap((label, index) => {
    const beside = (text: string) => `${text.padEnd(width)}  ${figures[index]}`
    return label.length > width ? [label, beside('')] : [beside(label)]
  })
}

/** A further table, for the groups that used any of these features. It has columns only for the features in use. */
function formatFeatures(groups: Group[], by: Dimension[], features: (keyof typeof FEATURE_COLUMNS)[]): string[] {
  const shown = groups.filter((group) => features.some((feature) => group[feature]))
  const columns = features.flatMap((feature) => (shown.some((group) => group[feature]) ? FEATURE_COLUMNS[feature] : []))
  return shown.length > 0 ? ['', ...formatColumns(shown, by, columns)] : []
}

const formatFurtherTables = (groups: Group[], by: Dimension[]) => [
  ...formatFeatures(groups, by, ['observed']),
  ...formatFeatures(groups, by, ['pings', 'holds']),
]

export function formatOptions(options: OptionSaving[]): string[] {
  if (options.length === 0) return [`${NO_OPTION_SAVES}.`]
  const rows = options.map((each) => [each.option, count(each.call_sites), describeOptionSaving(each)])
  return table(['OPTION', 'CALL SITES', 'WOULD ADD A MONTH'], [['', '', '(simulated)'], ...rows], 1)
}

export const formatBreakdown = (groups: Group[], by: Dimension[]) => [
  ...formatColumns(groups, by, COLUMNS),
  ...formatFurtherTables(groups, by),
]

const OVERVIEW_ROWS = 10

/** The latest days, or the costliest of anything else. */
export function formatOverview(groups: Group[], dimension: Dimension): string[] {
  const shown = dimension === 'day' ? groups.slice(-OVERVIEW_ROWS) : groups.slice(0, OVERVIEW_ROWS)
  const more = groups.length - shown.length
  return [
    ...formatColumns(shown, [dimension], COLUMNS),
    ...(more > 0 ? [`And ${counted(more, 'more row')}, which --by ${dimension} lists.`] : []),
    // Pings and holds are turned on call by call, so the call site is where a reader can act on them.
    ...(dimension === 'site' ? formatFurtherTables(shown, [dimension]) : []),
  ]
}
