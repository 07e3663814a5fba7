import type { Finding } from '../../../core/protocol/insights'
import type { CostBreakdownRow } from '../../../core/protocol/management'
import { counted } from '../../../core/reports/figures'
import { type Dimension, rankGroups } from '../../../core/reports/groups'
import { listOptionSavings } from '../../../core/reports/observed'
import { hasTraffic, sumRows } from '../../../core/reports/sums'
import { ROLLUP_DAYS } from '../../../service/retention'
import { formatFindings, toDiagnostics } from '../findings'
import { type Output, UsageError } from '../output'
import { formatCsv } from '../report/csv'
import {
  checkBuffer,
  checkGroups,
  checkSimulation,
  checkTotals,
  hasOverlappingTags,
  TAGS_OVERLAP,
} from '../report/gaps'
import { type Period, readPeriods } from '../report/periods'
import { formatBreakdown, formatDates, formatOptions, formatOverview, formatSummary } from '../report/text'
import { withSource } from '../sources/open'
import type { SourceOptions } from '../sources/source'

interface ReportOptions extends SourceOptions {
  days: number
  by?: Dimension[]
  csv?: boolean
}

const OVERVIEW: Dimension[] = ['model', 'site', 'tag', 'day']
const FINEST: Dimension[] = ['day', 'model', 'site']

const sumPeriod = ({ from, to, rows }: Period) => ({ from, to, ...sumRows(rows) })

function formatTables(rows: CostBreakdownRow[], by: Dimension[] | undefined): string[] {
  if (by) return ['', ...formatBreakdown(rankGroups(rows, by), by)]
  return OVERVIEW.flatMap((dimension) => {
    // If no call has more than one tag, this table would repeat the one by call site.
    if (dimension === 'tag' && !hasOverlappingTags(rows)) return []
    const note = dimension === 'tag' ? [`${TAGS_OVERLAP}.`] : []
    return ['', ...formatOverview(rankGroups(rows, [dimension]), dimension), ...note]
  })
}

const findingsSection = (findings: Finding[]) =>
  findings.length === 0
    ? ['', "No findings in the optimizer's latest runs."]
    : ['', 'FINDINGS (estimated from recent traffic)', ...formatFindings(findings)]

export async function report(options: ReportOptions, output: Output): Promise<void> {
  const { days, by, csv } = options
  if (days > ROLLUP_DAYS) throw new UsageError(`--days can be ${ROLLUP_DAYS} at most, as older totals are not kept`)
  if (csv && output.json) throw new UsageError('Give --csv or --json, not both')
  await withSource(options, 'copy', async (source) => {
    await source.catchUp((model) => output.progress(`Looking at the latest calls to ${model}...`))
    const { current, previous } = await readPeriods(source.telemetry, days)
    const { rows } = current
    const [totals, before] = [sumPeriod(current), previous ? sumPeriod(previous) : null]
    const diagnostics = [
      ...checkTotals(totals, rows),
      ...checkGroups(rows, by),
      ...(await checkSimulation(source, rows)),
      ...checkBuffer(options, source),
    ]
    if (csv) {
      output.show({ data: null, lines: [], diagnostics })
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
      data: { source: source.name, days, current: totals, previous: before, breakdowns, option_savings },
      lines: [
        `Report on ${source.name}`,
        `${counted(days, 'UTC day')}, counting today so far.`,
        '',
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
