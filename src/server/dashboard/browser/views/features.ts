import type { TelemetryTotals } from '../../../../core/protocol/management'
import type { OptionSaving } from '../../../../core/protocol/observed'
import { count, dollars, timeSpan } from '../../../../core/reports/figures'
import { rankGroups } from '../../../../core/reports/groups'
import { describeObserved, describeOptionSaving, NO_OPTION_SAVES } from '../../../../core/reports/observed'
import { computeMeanHoldMs } from '../../../../core/reports/pings-and-holds'
import type { Overview } from '../api'
import { type Child, drawShortened, h, note, section, table } from '../dom'
import { drawSaving, drawSiteName } from './cells'

// The sections that appear only where a feature was used: observe mode, `keepWarm` and `stagger`.

const ROWS_AT_FIRST = 10

/** Draws the whole period's figures, and under them those of each call site that has any. */
function drawSites<Key extends 'observed' | 'pings' | 'holds'>(
  key: Key,
  { summary, rows }: Overview,
  headings: string[],
  drawCells: (figures: NonNullable<TelemetryTotals[Key]>) => Child[],
): HTMLElement {
  const sites = rankGroups(rows, ['model', 'site']).filter((group) => group[key])
  const drawRow = (label: Child, figures: TelemetryTotals[Key]) => [label, ...(figures ? drawCells(figures) : [])]
  const whole = sites.length > 1 ? [drawRow(h('b', {}, 'In all'), summary[key])] : []
  return drawShortened(sites, ROWS_AT_FIRST, (shown) => {
    const own = shown.map((site) => drawRow(drawSiteName(site), site[key]))
    return table(`${headings[0]} by call site`, ['Call site', ...headings], [...whole, ...own])
  })
}

function drawOptions(options: OptionSaving[]): HTMLElement {
  if (options.length === 0) return note(`${NO_OPTION_SAVES}.`)
  return table(
    'What each option would add',
    ['Option', 'Call sites', 'Would add a month (simulated)'],
    options.map((each) => [h('code', {}, each.option), count(each.call_sites), describeOptionSaving(each)]),
  )
}

export function drawObserved(overview: Overview): HTMLElement {
  const headings = ['Observed calls', 'Billed', 'With Garner (simulated)', 'Saving (simulated)']
  const figures = drawSites('observed', overview, headings, ({ calls, cost_usd, simulated_cost_usd }) => [
    count(calls),
    dollars(cost_usd),
    dollars(simulated_cost_usd),
    drawSaving(simulated_cost_usd, cost_usd),
  ])
  const { summary } = overview
  const method = note(`${describeObserved(summary)}.`)
  return section('observed', 'What Garner would save', null, figures, method, drawOptions(summary.option_savings ?? []))
}

export function drawPings(overview: Overview): HTMLElement {
  const headings = ['Pings', 'Cost', 'Saving (estimated)', 'Net saving (estimated)']
  const figures = drawSites('pings', overview, headings, (pings) => [
    count(pings.sent) + (pings.failed > 0 ? ` (${count(pings.failed)} failed)` : ''),
    dollars(pings.cost_usd),
    dollars(pings.estimated_savings_usd),
    drawSaving(pings.cost_usd, pings.estimated_savings_usd),
  ])
  const method = note(
    'Pings keep a cache entry alive through a pause, and their cost is part of what was spent. ',
    'Their saving is the reads that would have been writes, at the short write price minus the read price.',
  )
  return section('pings', 'Pings', null, figures, method)
}

export function drawHolds(overview: Overview): HTMLElement {
  const figures = drawSites('holds', overview, ['Held calls', 'Time held, in all', 'On average'], (holds) => [
    count(holds.calls),
    timeSpan(holds.total_ms),
    timeSpan(computeMeanHoldMs(holds)),
  ])
  const method = note(
    'A held call waited for another to write its prefix. Calls that waited side by side each count in full.',
  )
  return section('holds', 'Held calls', null, figures, method)
}
