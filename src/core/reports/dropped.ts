import { coverSpans, POOLED } from '../protocol/losses'
import type { CostBreakdownRow, DroppedTotals, TelemetryTotals } from '../protocol/management'
import { counted } from './figures'

// What the command and the dashboard say about calls that lack detail, or are missing.

export function sumDropped(rows: TelemetryTotals[]): DroppedTotals | undefined {
  const all = rows.flatMap(({ dropped }) => dropped ?? [])
  if (all.length === 0) return undefined
  return all.reduce((a, b) => ({
    folded_calls: a.folded_calls + b.folded_calls,
    lost_calls: a.lost_calls + b.lost_calls,
    lost_pings: a.lost_pings + b.lost_pings,
    ...coverSpans(a, b),
  }))
}

export const countLost = ({ dropped }: TelemetryTotals) => (dropped ? dropped.lost_calls + dropped.lost_pings : 0)

function formatSpan({ from, to }: DroppedTotals): string {
  const [first, last] = [from, to].map((time) => time.slice(0, 16).replace('T', ' '))
  return first === last ? `at ${first} UTC` : `between ${first} and ${last} UTC`
}

export function describeFolded(rows: TelemetryTotals[]): string | undefined {
  const dropped = sumDropped(rows.filter((row) => row.dropped?.folded_calls))
  if (!dropped) return undefined
  const calls = `${counted(dropped.folded_calls, 'call')} ${formatSpan(dropped)}`
  return `Counted in totals only: ${calls}, dropped by a full buffer. Findings and learning leave them out`
}

export function describeLost(rows: TelemetryTotals[]): string | undefined {
  const dropped = sumDropped(rows.filter(countLost))
  if (!dropped) return undefined
  const { lost_calls, lost_pings } = dropped
  const lost = [lost_calls > 0 && counted(lost_calls, 'call'), lost_pings > 0 && counted(lost_pings, 'ping')]
  return `Missing from every figure: ${lost.filter(Boolean).join(' and ')} ${formatSpan(dropped)}, dropped with no usage kept`
}

/** One sentence for each tag that was pooled, and one for the calls that were pooled with no tags. */
export function describePooling(rows: CostBreakdownRow[]): string[] {
  const callsByTag = new Map<string | null, number>()
  for (const { tags, calls } of rows.filter(({ site, calls }) => site === POOLED && calls > 0)) {
    const names = Object.keys(tags).filter((name) => tags[name] === POOLED)
    for (const name of names.length > 0 ? names : [null]) callsByTag.set(name, (callsByTag.get(name) ?? 0) + calls)
  }
  return Array.from(callsByTag, ([name, calls]) =>
    name === null
      ? `A day had too many call sites to keep apart, so the site ${POOLED} holds ${counted(calls, 'call')}, without tags`
      : `The tag ${name} had too many values to keep apart, so ${name}=${POOLED} holds ${counted(calls, 'call')}`,
  )
}
