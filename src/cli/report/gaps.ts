import { PermissionDeniedError } from '../../protocol/errors'
import type { CostBreakdownRow } from '../../protocol/management'
import { counted } from '../../reports/figures'
import { type Diagnostic, warning } from '../output'
import type { Source, SourceOptions } from '../source'
import { bufferPathOf, bufferStateOf } from '../sources/file'
import { type Dimension, groupsOf, sumOf, type Totals, tagNamedBy } from './groups'

// What a report's figures leave out, or could be mistaken for.

const POOLED_SITE = '(other)'
/** A busy server always has a few calls that its optimizer has yet to see. */
const USUAL_PENDING_SHARE = 0.1
const MODELS_CHECKED = 20

export const TAGS_OVERLAP = 'A call counts under each of its tags, so the rows overlap. --by tag:NAME takes one'

export const hasOverlappingTags = (rows: CostBreakdownRow[]) => rows.some(({ tags }) => Object.keys(tags).length > 1)

const ifAny = (calls: number, code: string, say: (calls: string) => string) =>
  calls > 0 ? [warning(code, say(counted(calls, 'call')))] : []

export function gapsInTotals(totals: Totals, rows: CostBreakdownRow[]): Diagnostic[] {
  const notSimulated = sumOf(rows.filter((row) => row.cost_usd && row.cost_with_usual_rule_usd === null)).calls
  return [
    ...ifAny(
      totals.calls_without_price,
      'UNKNOWN_PRICE',
      (calls) => `Spend leaves out ${calls} with no known price. See garner doctor`,
    ),
    ...ifAny(
      totals.calls_without_usage,
      'NO_USAGE',
      (calls) => `Spend leaves out ${calls} for which the vendor reported no usage`,
    ),
    ...ifAny(
      totals.partial_calls ?? 0,
      'PARTIAL_CALLS',
      (calls) => `Spend may be too low for ${calls} whose stream was cut short`,
    ),
    ...ifAny(
      totals.cost_with_usual_rule_usd === null ? 0 : notSimulated,
      'NOT_SIMULATED',
      (calls) => `The usual rule was not simulated for ${calls}, so its total has the real cost there`,
    ),
  ]
}

export function gapsInGroups(rows: CostBreakdownRow[], by: Dimension[] = []): Diagnostic[] {
  if (rows.length === 0) return []
  const unusedTags = by
    .filter((dimension) => dimension.startsWith('tag:'))
    .map(tagNamedBy)
    .filter((name) => !rows.some(({ tags }) => Object.hasOwn(tags, name)))
  return [
    ...unusedTags.map((name) => warning('UNKNOWN_TAG', `No call in this period has a tag named ${name}`)),
    ...(by.includes('tag') && hasOverlappingTags(rows) ? [warning('TAGS_OVERLAP', TAGS_OVERLAP)] : []),
    ...ifAny(
      sumOf(rows.filter(({ site }) => site === POOLED_SITE)).calls,
      'POOLED_CALLS',
      (calls) => `A day had too many call sites to keep apart, so the site ${POOLED_SITE} holds ${calls}, without tags`,
    ),
  ]
}

/** The usual rule's cost is scaled up from the calls that the optimizer has seen, which may be a cold first few. */
export async function gapsInSimulation({ optimization }: Source, rows: CostBreakdownRow[]): Promise<Diagnostic[]> {
  const gaps: Diagnostic[] = []
  for (const { provider = '', model = '', calls } of groupsOf(rows, ['model']).slice(0, MODELS_CHECKED)) {
    const state = await optimization.getStatus(provider, model).catch((error) => {
      // A key for reports alone may not ask.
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

function bufferStateOrEmpty(options: SourceOptions) {
  try {
    return bufferStateOf(bufferPathOf(options))
  } catch {
    // A server's report needs no buffer on this machine.
    return { waiting: 0, dropped: 0 }
  }
}

export function gapsInBuffer(options: SourceOptions, { kind }: Source): Diagnostic[] {
  const { waiting, dropped } = bufferStateOrEmpty(options)
  return [
    ...ifAny(
      kind === 'server' ? waiting : 0,
      'UNSENT_EVENTS',
      (calls) => `Not counted: ${calls} in this machine's buffer, which the application has yet to send`,
    ),
    ...ifAny(
      dropped,
      'DROPPED_EVENTS',
      (calls) => `Not counted: ${calls} that this machine's buffer has dropped since it was made`,
    ),
  ]
}
