import { PermissionDeniedError } from '../../../core/protocol/errors'
import type { CostBreakdownRow, TelemetryTotals } from '../../../core/protocol/management'
import { describeFolded, describeLost, describePooling } from '../../../core/reports/dropped'
import { counted, describePartialCalls } from '../../../core/reports/figures'
import { type Dimension, rankGroups, readTagName } from '../../../core/reports/groups'
import { describeObserved } from '../../../core/reports/observed'
import { sumRows, type Totals } from '../../../core/reports/sums'
import { attempt } from '../../../core/util/guard'
import { type Diagnostic, warning } from '../output'
import { findBufferPath, readBufferState } from '../sources/file'
import type { Source, SourceOptions } from '../sources/source'

// These warnings say what a report's figures leave out, or what they could be mistaken for.

/** A busy server always has a few calls that its optimizer has yet to see. */
const USUAL_PENDING_SHARE = 0.1
/** Each model's status costs a request, so only the costliest models are checked. */
const MODELS_CHECKED = 20

export const TAGS_OVERLAP = 'A call counts under each of its tags, so the rows overlap. --by tag:NAME takes one'

export const hasOverlappingTags = (rows: CostBreakdownRow[]) => rows.some(({ tags }) => Object.keys(tags).length > 1)

/** The wording of each warning that is about a number of calls, pings or events. */
const GAPS = {
  UNKNOWN_PRICE: (calls) => `Spend leaves out ${counted(calls, 'call')} with no known price. See garner doctor`,
  NO_USAGE: (calls) => `Spend leaves out ${counted(calls, 'call')} for which the vendor reported no usage`,
  UNKNOWN_PING_COST: (pings) => `Spend leaves out ${counted(pings, 'ping')} with no reported usage or no known price`,
  PARTIAL_CALLS: describePartialCalls,
  NOT_SIMULATED: (calls) =>
    `The usual rule was not simulated for ${counted(calls, 'call')}, so its total has the real cost there`,
  UNSENT_EVENTS: (events) =>
    `Not counted: ${counted(events, 'event')} in this machine's buffer, which the application has yet to send`,
  DROPPED_EVENTS: (events) =>
    `Not counted: ${counted(events, 'event')} that this machine's buffer has dropped since it was made, and could not report`,
} satisfies Record<string, (calls: number) => string>

const warnIfAny = (code: keyof typeof GAPS, calls = 0) => (calls > 0 ? [warning(code, GAPS[code](calls))] : [])

export const checkSpend = (totals: TelemetryTotals): Diagnostic[] => [
  ...warnIfAny('UNKNOWN_PRICE', totals.calls_without_price),
  ...warnIfAny('NO_USAGE', totals.calls_without_usage),
  ...warnIfAny('UNKNOWN_PING_COST', totals.pings?.without_cost),
  ...warnIfAny('PARTIAL_CALLS', totals.partial_calls),
]

export function checkTotals(totals: Totals, rows: CostBreakdownRow[]): Diagnostic[] {
  const notSimulated = sumRows(rows.filter((row) => row.cost_usd && row.cost_with_usual_rule_usd === null)).calls
  const [lost, folded] = [describeLost(rows), describeFolded(rows)]
  return [
    ...(totals.observed ? [warning('OBSERVE_MODE', describeObserved(totals))] : []),
    ...(lost ? [warning('LOST_CALLS', lost)] : []),
    ...(folded ? [warning('FOLDED_CALLS', folded)] : []),
    ...checkSpend(totals),
    ...warnIfAny('NOT_SIMULATED', totals.cost_with_usual_rule_usd === null ? 0 : notSimulated),
  ]
}

export function checkGroups(rows: CostBreakdownRow[], by: Dimension[] = []): Diagnostic[] {
  if (rows.length === 0) return []
  const unusedTags = by
    .filter((dimension) => dimension.startsWith('tag:'))
    .map(readTagName)
    .filter((name) => !rows.some(({ tags }) => Object.hasOwn(tags, name)))
  return [
    ...unusedTags.map((name) => warning('UNKNOWN_TAG', `No call in this period has a tag named ${name}`)),
    ...(by.includes('tag') && hasOverlappingTags(rows) ? [warning('TAGS_OVERLAP', TAGS_OVERLAP)] : []),
    ...describePooling(rows).map((text) => warning('POOLED_CALLS', text)),
  ]
}

/** The usual rule's cost is scaled up from the calls that the optimizer has seen, which may be only the first few. */
export async function checkSimulation({ optimization }: Source, rows: CostBreakdownRow[]): Promise<Diagnostic[]> {
  const gaps: Diagnostic[] = []
  for (const { provider = '', model = '', calls } of rankGroups(rows, ['model']).slice(0, MODELS_CHECKED)) {
    const state = await optimization.getStatus(provider, model).catch((error) => {
      // A key that may only read reports is not allowed to ask for the optimizer's status.
      if (!(error instanceof PermissionDeniedError)) throw error
    })
    if (!state) break
    const { status, error, pending_events } = state
    const outcome = 'so its findings and its usual-rule figures are provisional'
    if (status === 'failed') {
      gaps.push(warning('OPTIMIZER_FAILED', `The optimizer's last run on ${model} failed (${error}), ${outcome}`))
    } else if (pending_events > calls * USUAL_PENDING_SHARE) {
      const unseen = `${counted(pending_events, 'call')} to ${model}`
      gaps.push(warning('OPTIMIZER_BEHIND', `The optimizer has yet to see ${unseen}, ${outcome}`))
    }
  }
  return gaps
}

export function checkBuffer(options: SourceOptions, { kind }: Source): Diagnostic[] {
  // A server's report needs no buffer on this machine.
  const { waiting, unreported } = attempt(() => readBufferState(findBufferPath(options))) ?? {}
  return [...warnIfAny('UNSENT_EVENTS', kind === 'server' ? waiting : 0), ...warnIfAny('DROPPED_EVENTS', unreported)]
}
