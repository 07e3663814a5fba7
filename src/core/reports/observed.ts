import type { Finding, FindingCode } from '../protocol/insights'
import type { TelemetryTotals } from '../protocol/management'
import type { ObservedTotals, OptionSaving } from '../protocol/observed'
import { sum, sumFields } from '../util/numbers'
import { count, counted, dollars } from './figures'

// What the API, the command and the dashboard say about calls made in observe mode.

export const NOT_OBSERVED: Readonly<ObservedTotals> = {
  calls: 0,
  calls_without_cost: 0,
  cost_usd: 0,
  simulated_cost_usd: 0,
  simulated_savings_usd: 0,
}

/** Gives null for the dollars where a zero would only mean that no call had a price. */
export function toObservedTotals(calls: number, withoutCost: number, cost: number, saving: number): ObservedTotals {
  const isKnown = withoutCost === 0 || cost > 0
  return {
    calls,
    calls_without_cost: withoutCost,
    cost_usd: isKnown ? cost : null,
    simulated_cost_usd: isKnown ? cost - saving : null,
    simulated_savings_usd: isKnown ? saving : null,
  }
}

export function sumObserved(rows: TelemetryTotals[]): ObservedTotals | undefined {
  const parts = rows.flatMap(({ observed }) => observed ?? [])
  if (parts.length === 0) return undefined
  const { calls, calls_without_cost, cost_usd, simulated_savings_usd } = sumFields(NOT_OBSERVED, parts)
  return toObservedTotals(calls, calls_without_cost, cost_usd, simulated_savings_usd)
}

/** The finding that prices each option. */
const CODE_BY_OPTION: Record<OptionSaving['option'], FindingCode> = {
  callerMarkers: 'CALLER_MARKERS_KEPT',
  reorderSystem: 'ORDER_HELD_BACK',
  rewrite: 'REWRITE_HELD_BACK',
  keepWarm: 'KEEP_WARM_OFF',
  stagger: 'STAGGER_OFF',
  memoize: 'MEMO_HELD_BACK',
}

export const OPTIONS = Object.keys(CODE_BY_OPTION) as OptionSaving['option'][]

function addUp(option: OptionSaving['option'], findings: Finding[]): OptionSaving {
  const addEnds = (end: 0 | 1) =>
    sum(findings, (each) => each.monthly_range_usd?.[end] ?? each.monthly_usd ?? each.observed_usd)
  const add = (field: 'observed_usd' | 'monthly_usd') =>
    findings.some((each) => each[field] !== null) ? sum(findings, (each) => each[field]) : null
  const hasRange = findings.some(({ monthly_range_usd }) => monthly_range_usd)
  return {
    option,
    call_sites: findings.length,
    simulated_observed_usd: add('observed_usd'),
    simulated_monthly_usd: add('monthly_usd'),
    ...(hasRange && { simulated_monthly_range_usd: [addEnds(0), addEnds(1)] }),
  }
}

/** Lists the options that some finding asks for, the largest saving first. */
export function listOptionSavings(findings: Finding[]): OptionSaving[] {
  const getLeast = (saving: OptionSaving) =>
    saving.simulated_monthly_range_usd?.[0] ?? saving.simulated_monthly_usd ?? saving.simulated_observed_usd ?? 0
  return OPTIONS.flatMap((option) => {
    const own = findings.filter(({ code }) => code === CODE_BY_OPTION[option])
    return own.length > 0 ? addUp(option, own) : []
  }).sort((a, b) => getLeast(b) - getLeast(a))
}

/** What an option would add in a month, or so far where there is too little traffic to say. */
export function describeOptionSaving(saving: OptionSaving): string {
  const { simulated_monthly_usd: monthly, simulated_monthly_range_usd: range, simulated_observed_usd: soFar } = saving
  if (range) return range.map(dollars).join(' to ')
  return monthly === null && soFar ? `${dollars(soFar)} so far` : dollars(monthly)
}

export const NO_OPTION_SAVES = "No option would add much, going by the optimizer's latest runs"

/** Says which calls the simulated figures cover. */
export function describeObserved({ calls, observed = NOT_OBSERVED }: TelemetryTotals): string {
  const which = observed.calls === calls ? 'every call' : `${counted(observed.calls, 'call')} of ${count(calls)}`
  const unknown = observed.calls_without_cost
  return (
    `Garner only observed ${which}, and saved nothing on ${observed.calls === 1 ? 'it' : 'them'}. ` +
    'What it would have cost is simulated, and leaves out memoization, pings, holds and Gemini caches' +
    (unknown > 0 ? `, and ${counted(unknown, 'call')} of unknown cost` : '')
  )
}
