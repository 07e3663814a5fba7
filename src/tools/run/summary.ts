import type { Finding } from '../../core/protocol/insights'
import type { TelemetryTotals } from '../../core/protocol/management'
import { count, counted, describeSaving, dollars, share, timeSpan } from '../../core/reports/figures'
import { formatFindings } from '../cli/findings'
import { wrapText } from '../cli/output'
import type { RunTally } from './tally'

const MAX_FINDINGS = 3

const EDIT_NAMES: Record<keyof RunTally['edits'], string> = {
  markers: 'added cache markers to',
  cuts: 'split text in',
  tool_order: 'sorted the tools of',
  system_order: 'reordered the system blocks of',
}

function describeSpend({ calls, failed_calls, cost_usd, cache_hit_rate }: TelemetryTotals): string {
  const failures = failed_calls > 0 ? ` (${count(failed_calls)} failed)` : ''
  const cost = cost_usd === null ? ', at an unknown cost' : `, and spent ${dollars(cost_usd)} at list prices`
  const hits = cache_hit_rate === null ? '' : ` The cache served ${share(cache_hit_rate)} of prompt tokens.`
  return `Garner: this run made ${counted(calls, 'call')}${failures}${cost}.${hits}`
}

function describeEdits({ edited, edits, credited }: RunTally): string[] {
  if (edited === 0) return ["Garner changed no request, so any caching was the program's or the vendor's own."]
  const kinds = Object.entries(EDIT_NAMES).flatMap(([kind, name]) => {
    const calls = edits[kind as keyof typeof edits]
    return calls > 0 ? [`${name} ${count(calls)}`] : []
  })
  const { calls, cost_usd, cost_as_written_usd } = credited
  const effect = describeSaving(cost_usd, cost_as_written_usd)
  const lines = [`Garner changed ${counted(edited, 'request')}: it ${kinds.join(', ') || 'set cache options only'}.`]
  if (calls > 0) lines.push(`On the ${counted(calls, 'request')} that had no marker, by arithmetic: ${effect}.`)
  if (edited > calls) {
    lines.push(
      `No saving is claimed for ${counted(edited - calls, 'changed request')}, whose cost as written is unknown.`,
    )
  }
  return lines
}

function describeChanges(totals: TelemetryTotals, tally: RunTally): string[] {
  const { observed, memoized_calls, avoided_cost_usd, pings, holds } = totals
  if (observed) {
    const effect = describeSaving(observed.simulated_cost_usd, observed.cost_usd)
    return [`Garner only observed, and changed nothing. With its changes: ${effect} (simulated).`]
  }
  const lines = describeEdits(tally)
  if (memoized_calls > 0) {
    lines.push(`It answered ${counted(memoized_calls, 'repeat')} itself, which saved ${dollars(avoided_cost_usd)}.`)
  }
  if (pings) {
    const net = describeSaving(pings.cost_usd, pings.estimated_savings_usd)
    lines.push(
      `It sent ${counted(pings.sent, 'ping')} for ${dollars(pings.cost_usd)} of the spend: ${net} (estimated).`,
    )
  }
  if (holds) lines.push(`It held ${counted(holds.calls, 'call')}, for ${timeSpan(holds.total_ms)} in all.`)
  return lines
}

export function formatRun(totals: TelemetryTotals, tally: RunTally, findings: Finding[]): string[] {
  const lines = [describeSpend(totals), ...describeChanges(totals, tally)].flatMap((text) => wrapText(text))
  if (findings.length === 0) return lines
  const heading = "FINDINGS at this run's call sites (estimated from their recent traffic)"
  return [...lines, '', heading, ...formatFindings(findings, MAX_FINDINGS)]
}

export const describeHandled = (requests: number) =>
  wrapText(
    `The program's own Garner handled ${counted(requests, 'request')}, which this summary leaves out. See garner report.`,
  )

/** `requests` counts those that reached the proxy and looked like calls. */
export function explainNoCall(variables: string[], requests: number, exitCode: number): string[] {
  if (requests > 0) {
    const unread = `${counted(requests, 'request')} passed through, such as token counts, batches or bodies it can't read`
    return wrapText(`Garner saw no call. ${unread}.`)
  }
  const reasons = [
    exitCode === 0 ? 'It made no call, or had its answers cached.' : 'It failed before its first call.',
    `It has a base URL in its code or settings, as Codex and pi do. Garner set ${variables.join(', ') || 'none'}.`,
    'It calls Bedrock, Vertex or another host that those variables do not cover.',
    'It makes its calls from a container, or from a process that was already running.',
  ]
  return [
    'Garner saw no call from the command. Likely reasons:',
    ...reasons.flatMap((text) => wrapText(text, '  ', '- ')),
  ]
}
