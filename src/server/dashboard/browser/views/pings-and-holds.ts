import type { CostBreakdownRow, TelemetrySummary, TelemetryTotals } from '../../../../core/protocol/management'
import { type Group, rankGroups } from '../../../../core/reports/groups'
import { computeMeanHoldMs } from '../../../../core/reports/pings-and-holds'
import { type Child, drawShortened, h, note, section, table } from '../dom'
import { count, dollars, timeSpan } from '../format'
import { drawSaving } from './comparison'
import { drawSiteName } from './site-name'

const ROWS_AT_FIRST = 10

/** Draws the whole period's figures, and under them those of each call site that has any. */
function drawSites<Key extends 'pings' | 'holds'>(
  key: Key,
  { summary, rows }: Period,
  headings: string[],
  drawCells: (figures: NonNullable<TelemetryTotals[Key]>) => Child[],
): HTMLElement {
  const sites = rankGroups(rows, ['model', 'site']).filter((group) => group[key])
  const drawRow = (label: Child, figures: TelemetryTotals[Key]) => [label, ...(figures ? drawCells(figures) : [])]
  const drawSite = (site: Group) => drawRow(drawSiteName(site), site[key])
  const whole = sites.length > 1 ? [drawRow(h('b', {}, 'In all'), summary[key])] : []
  return drawShortened(sites, ROWS_AT_FIRST, (shown) =>
    table(`${headings[0]} by call site`, ['Call site', ...headings], [...whole, ...shown.map(drawSite)]),
  )
}

interface Period {
  summary: TelemetrySummary
  rows: CostBreakdownRow[]
}

export function drawPings(period: Period): HTMLElement {
  const figures = drawSites(
    'pings',
    period,
    ['Pings', 'Cost', 'Saving (estimated)', 'Net saving (estimated)'],
    (pings) => [
      count(pings.sent) + (pings.failed > 0 ? ` (${count(pings.failed)} failed)` : ''),
      dollars(pings.cost_usd),
      dollars(pings.estimated_savings_usd),
      drawSaving(pings.cost_usd, pings.estimated_savings_usd),
    ],
  )
  const method = note(
    'Pings keep a cache entry alive through a pause, and their cost is part of what was spent. ',
    'Their saving is the reads that would have been writes, at the short write price minus the read price.',
  )
  return section('pings', 'Pings', null, figures, method)
}

export function drawHolds(period: Period): HTMLElement {
  const figures = drawSites('holds', period, ['Held calls', 'Time held, in all', 'On average'], (holds) => [
    count(holds.calls),
    timeSpan(holds.total_ms),
    timeSpan(computeMeanHoldMs(holds)),
  ])
  const method = note(
    'A held call waited for another to write its prefix. Calls that waited side by side each count in full.',
  )
  return section('holds', 'Held calls', null, figures, method)
}
