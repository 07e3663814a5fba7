import type { Finding, FindingCode } from '../protocol/insights'
import type { TelemetryTotals } from '../protocol/management'
import type { ObservedTotals, OptionSaving } from '../protocol/observed'
import { sum, sumFields } from '../util/numbers'
import { count, counted } from './figures'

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

/** Lists the options that some finding asks for, the largest saving first. */
export function listOptionSavings(findings: Finding[]): OptionSaving[] {
  return OPTIONS.flatMap((option) => {
    const own = findings.filter(({ code }) => code === CODE_BY_OPTION[option])
    const amounts = own.flatMap(({ monthly_usd }) => monthly_usd ?? [])
    const simulated_monthly_usd = amounts.length > 0 ? sum(amounts, Number) : null
    return own.length > 0 ? { option, call_sites: own.length, simulated_monthly_usd } : []
  }).sort((a, b) => (b.simulated_monthly_usd ?? 0) - (a.simulated_monthly_usd ?? 0))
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
