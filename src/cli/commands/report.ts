import type { Finding } from '../../protocol/insights'
import type { CostBreakdownRow } from '../../protocol/management'
import { counted } from '../../reports/figures'
import { ROLLUP_DAYS } from '../../service/retention'
import { findingDiagnostics, findingLines } from '../findings'
import { type Output, UsageError } from '../output'
import { csvOf } from '../report/csv'
import {
  gapsInBuffer,
  gapsInGroups,
  gapsInSimulation,
  gapsInTotals,
  hasOverlappingTags,
  TAGS_OVERLAP,
} from '../report/gaps'
import { type Dimension, groupsOf, sumOf } from '../report/groups'
import { type Period, readPeriods } from '../report/periods'
import { breakdownLines, datesOf, overviewLines, summaryLines } from '../report/text'
import { type SourceOptions, withSource } from '../source'

interface ReportOptions extends SourceOptions {
  days: number
  by?: Dimension[]
  csv?: boolean
}

const OVERVIEW: Dimension[] = ['model', 'site', 'tag', 'day']
const FINEST: Dimension[] = ['day', 'model', 'site']

const totalsOf = ({ from, to, rows }: Period) => ({ from, to, ...sumOf(rows) })

function tableLines(rows: CostBreakdownRow[], by: Dimension[] | undefined): string[] {
  if (by) return ['', ...breakdownLines(groupsOf(rows, by), by)]
  return OVERVIEW.flatMap((dimension) => {
    // With one tag a call, the tags are the call sites over again.
    if (dimension === 'tag' && !hasOverlappingTags(rows)) return []
    const note = dimension === 'tag' ? [`${TAGS_OVERLAP}.`] : []
    return ['', ...overviewLines(groupsOf(rows, [dimension]), dimension), ...note]
  })
}

const findingsSection = (findings: Finding[]) =>
  findings.length === 0
    ? ['', "No findings in the optimizer's latest runs."]
    : ['', 'FINDINGS (estimated from recent traffic)', ...findingLines(findings)]

export async function report(options: ReportOptions, output: Output): Promise<void> {
  const { days, by, csv } = options
  if (days > ROLLUP_DAYS) throw new UsageError(`--days can be ${ROLLUP_DAYS} at most, as older totals are not kept`)
  if (csv && output.json) throw new UsageError('Give --csv or --json, not both')
  await withSource(options, 'copy', async (source) => {
    await source.catchUp((model) => output.progress(`Looking at the latest calls to ${model}...`))
    const { current, previous } = await readPeriods(source.telemetry, days)
    const { rows } = current
    const [totals, before] = [totalsOf(current), previous ? totalsOf(previous) : null]
    const diagnostics = [
      ...gapsInTotals(totals, rows),
      ...gapsInGroups(rows, by),
      ...(await gapsInSimulation(source, rows)),
      ...gapsInBuffer(options, source),
    ]
    if (csv) {
      output.show({ data: null, lines: [], diagnostics })
      return output.streams.stdout(csvOf(groupsOf(rows, by ?? FINEST), by ?? FINEST))
    }

    const { findings } = await source.telemetry.getFindings()
    const groupings = by ? [by] : OVERVIEW.map((dimension) => [dimension])
    const breakdowns = Object.fromEntries(groupings.map((each) => [each.join(), groupsOf(rows, each)]))
    const isEmpty = totals.calls === 0
    const body = isEmpty ? [] : [...tableLines(rows, by), ...findingsSection(findings)]
    output.show({
      data: { source: source.name, days, current: totals, previous: before, breakdowns },
      lines: [
        `Report on ${source.name}`,
        `${counted(days, 'UTC day')}, counting today so far.`,
        '',
        ...(isEmpty && !before?.calls ? [`No calls (${datesOf(current)}).`] : summaryLines(totals, before)),
        ...body,
      ],
      diagnostics,
      findings: findingDiagnostics(findings),
      nextActions: isEmpty ? ['Look further back with --days, or check the setup with garner doctor'] : [],
    })
  })
}
