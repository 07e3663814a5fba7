import { type Command, InvalidArgumentError } from 'commander'
import type { Finding } from '../../../core/protocol/insights'
import type { CostBreakdownRow, TelemetryApi } from '../../../core/protocol/management'
import { describeAlert } from '../../../core/reports/alerts'
import { counted } from '../../../core/reports/figures'
import { type Dimension, rankGroups } from '../../../core/reports/groups'
import { listOptionSavings } from '../../../core/reports/observed'
import { hasTraffic, sumRows } from '../../../core/reports/sums'
import { DAY_MS, toIsoTime } from '../../../core/util/time'
import { ROLLUP_DAYS } from '../../../service/retention'
import { formatFindings, toDiagnostics } from '../findings'
import { withSourceOptions } from '../options'
import { type Output, UsageError, warning } from '../output'
import { formatAlerts, readAlerts } from '../report/alerts'
import { formatCsv } from '../report/csv'
import * as gaps from '../report/gaps'
import { formatBreakdown, formatDates, formatOptions, formatOverview, formatSummary } from '../report/text'
import { withSource } from '../sources/open'
import type { SourceOptions } from '../sources/source'

interface ReportOptions extends SourceOptions {
  days: number
  by?: Dimension[]
  csv?: boolean
  check?: boolean
}

const OVERVIEW: Dimension[] = ['model', 'site', 'tag', 'day']
const FINEST: Dimension[] = ['day', 'model', 'site']

/** Whole UTC days, both ends included. */
interface Period {
  from: string
  to: string
  rows: CostBreakdownRow[]
}

/** Reads the period that ends today, and the one before it unless some of its days are no longer kept. */
async function readPeriods(telemetry: TelemetryApi, days: number) {
  // The service dated the rows, so its clock decides what today is.
  const todayMs = Date.parse((await telemetry.getSummary(1)).since) + DAY_MS
  const { cost_breakdown } = await telemetry.getCostBreakdown(Math.min(2 * days, ROLLUP_DAYS))
  const toDate = (daysAgo: number) => toIsoTime(todayMs - daysAgo * DAY_MS).slice(0, 10)
  const ending = (daysAgo: number): Period => {
    const [from, to] = [toDate(daysAgo + days - 1), toDate(daysAgo)]
    return { from, to, rows: cost_breakdown.filter(({ date }) => date >= from && (daysAgo === 0 || date <= to)) }
  }
  return { current: ending(0), previous: 2 * days <= ROLLUP_DAYS ? ending(days) : undefined }
}

const sumPeriod = ({ from, to, rows }: Period) => ({ from, to, ...sumRows(rows) })

function formatTables(rows: CostBreakdownRow[], by: Dimension[] | undefined): string[] {
  if (by) return ['', ...formatBreakdown(rankGroups(rows, by), by)]
  return OVERVIEW.flatMap((dimension) => {
    // If no call has more than one tag, this table would repeat the one by call site.
    if (dimension === 'tag' && !gaps.hasOverlappingTags(rows)) return []
    const note = dimension === 'tag' ? [`${gaps.TAGS_OVERLAP}.`] : []
    return ['', ...formatOverview(rankGroups(rows, [dimension]), dimension), ...note]
  })
}

const findingsSection = (findings: Finding[]) =>
  findings.length === 0
    ? ['', "No findings in the optimizer's latest runs."]
    : ['', 'FINDINGS (estimated from recent traffic)', ...formatFindings(findings)]

async function report(options: ReportOptions, output: Output): Promise<void> {
  const { days, by, csv, check } = options
  if (days > ROLLUP_DAYS) throw new UsageError(`--days can be ${ROLLUP_DAYS} at most, as older totals are not kept`)
  if (csv && output.json) throw new UsageError('Give --csv or --json, not both')
  await withSource(options, 'copy', async (source) => {
    await source.catchUp((model) => output.progress(`Looking at the latest calls to ${model}...`))
    const { current, previous } = await readPeriods(source.telemetry, days)
    const { rows } = current
    const [totals, before] = [sumPeriod(current), previous ? sumPeriod(previous) : null]
    const diagnostics = [
      ...gaps.checkTotals(totals, rows),
      ...gaps.checkGroups(rows, by),
      ...(await gaps.checkSimulation(source, rows)),
      ...gaps.checkBuffer(options, source),
    ]
    const alerts = await readAlerts(source.telemetry, check)
    const ok = !(check && alerts?.length)
    if (csv) {
      if (check) diagnostics.push(...(alerts ?? []).map((alert) => warning('ALERT', describeAlert(alert))))
      output.show({ ok, data: null, lines: [], diagnostics })
      return output.streams.stdout(formatCsv(rankGroups(rows, by ?? FINEST), by ?? FINEST))
    }

    const { findings } = await source.telemetry.getFindings()
    const groupings = by ? [by] : OVERVIEW.map((dimension) => [dimension])
    const breakdowns = Object.fromEntries(groupings.map((each) => [each.join(), rankGroups(rows, each)]))
    const isEmpty = !hasTraffic(totals)
    const option_savings = totals.observed && listOptionSavings(findings)
    const optionLines = option_savings ? ['', ...formatOptions(option_savings)] : []
    const body = isEmpty ? [] : [...formatTables(rows, by), ...optionLines, ...findingsSection(findings)]
    output.show({
      ok,
      data: { source: source.name, days, alerts, current: totals, previous: before, breakdowns, option_savings },
      lines: [
        `Report on ${source.name}`,
        `${counted(days, 'UTC day')}, counting today so far.`,
        '',
        ...formatAlerts(alerts ?? []),
        ...(isEmpty && !(before && hasTraffic(before))
          ? [`No calls (${formatDates(current)}).`]
          : formatSummary(totals, before)),
        ...body,
      ],
      diagnostics,
      findings: toDiagnostics(findings),
      nextActions: isEmpty ? ['Look further back with --days, or check the setup with garner doctor'] : [],
    })
  })
}

function parseDays(text: string): number {
  if (/^\d+$/.test(text) && Number(text) > 0) return Number(text)
  throw new InvalidArgumentError('Expected a whole number of days, 1 or more.')
}

function parseDimensions(text: string, earlier: string[] = []): string[] {
  const given = text.split(',').map((dimension) => dimension.trim())
  if (given.every((dimension) => /^(day|model|site|tag(:.+)?)$/.test(dimension)))
    return [...new Set([...earlier, ...given])]
  throw new InvalidArgumentError('Expected day, model, site, tag or tag:NAME, or several with commas between.')
}

const HELP = `
Spend is the usage that vendors reported, at list prices. "No caching" is
arithmetic on the same tokens. "The usual rule", which marks the tools, the
system prompt and the last message, is simulated.

Examples:
  garner report --days 7
  garner report --by tag:team,model
  garner report --csv > spend.csv`

export function define(command: Command, output: Output): void {
  command
    .option('--days <number>', 'UTC days to cover, counting today', parseDays, 30)
    .option('--by <list>', 'one table, by day, model, site, tag or tag:NAME, or by several', parseDimensions)
    .option('--csv', 'print that table as CSV (by day,model,site unless --by is given)')
    .option('--check', 'exit with 1 while an alert stands')
  withSourceOptions(command)
    .addHelpText('after', HELP)
    .action((options) => report(options, output))
}
