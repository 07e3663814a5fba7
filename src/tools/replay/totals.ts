import { counted } from '../../core/reports/figures'
import { type Cost, NO_TOKENS, sumTokens, type TokenCounts } from '../../vendors/models/cost'
import type { LoggedCall } from './calls'
import type { Spend } from './ledger'
import { NOTES, type Note } from './notes'
import { type Baseline, type Cause, Ties } from './ties'

/** The policies that are replayed only where the log gives them something to do. */
type Optional =
  'garner_replacing_markers' | 'garner_single_turn' | 'garner_keep_warm' | 'garner_stagger' | 'fixed_pings'

/** US dollars under each caching policy. */
export type Costs = Record<Baseline | 'garner', number> & Partial<Record<Optional, number>>
export type Policy = keyof Costs

/** What the replay of one call showed. Its costs are in the ledgers. */
export interface Replayed {
  isMemoized: boolean
  /** By baseline, why the call costs the same with Garner, where it does. */
  ties: Map<string, Cause | undefined>
  /** Where the log has usage: what that cost, and what the simulator bills for the same request. */
  check: { logged: Cost; simulated: Cost; usage: TokenCounts; statesCache: boolean } | undefined
}

export const listCosts = (costs: Partial<Costs>) => Object.entries(costs) as [Policy, number][]

/** Rounds to a billionth of a dollar, which hides the noise of adding floats. */
export const round = (usd: number) => Math.round(usd * 1e9) / 1e9

/** Counts the calls of a log, or of one model in it. */
export class Totals {
  private readonly counts = { calls: 0, memoized_calls: 0, calls_without_output: 0 }
  private readonly notes = new Map<Note, number>()
  private readonly ties = new Ties()
  /** Of the calls that have usage in the log. */
  private readonly checked = { calls: 0, calls_without_cache_counts: 0 }
  private checkedTokens: TokenCounts = NO_TOKENS
  private readonly checkedCosts = { logged: { input: 0, output: 0 }, simulated: { input: 0, output: 0 } }

  add({ notes, hasOutput }: LoggedCall, { isMemoized, ties, check }: Replayed): void {
    this.counts.calls++
    if (isMemoized) this.counts.memoized_calls++
    if (!hasOutput) this.counts.calls_without_output++
    for (const note of notes) this.notes.set(note, (this.notes.get(note) ?? 0) + 1)
    this.ties.add(ties)
    if (!check) return
    this.checked.calls++
    this.checkedTokens = sumTokens([this.checkedTokens, check.usage])
    if (!check.statesCache) this.checked.calls_without_cache_counts++
    for (const side of ['logged', 'simulated'] as const) {
      this.checkedCosts[side].input += check[side].input
      this.checkedCosts[side].output += check[side].output
    }
  }

  /** `spends` is what each policy has spent on these calls. */
  toFigures(spends: [Policy, Spend][]) {
    const costs = toDollars<Costs>(spends)
    const checkedCosts = toDollars<{ logged: number; simulated: number }>(Object.entries(this.checkedCosts))
    return {
      ...this.counts,
      ...costs,
      logged_usage: this.checked.calls > 0 ? { ...this.checked, ...checkedCosts, ...this.checkedTokens } : null,
      no_difference: this.ties.explain(costs.cost_usd),
      notes: Array.from(this.notes, ([code, calls]) => ({ code, calls, message: NOTES[code](counted(calls, 'call')) })),
    }
  }
}

/** Each row's whole cost, and that of its input alone. */
function toDollars<Rows>(rows: [string, Omit<Spend, 'pings'>][]) {
  return {
    cost_usd: Object.fromEntries(rows.map(([name, { input, output }]) => [name, round(input + output)])) as Rows,
    input_cost_usd: Object.fromEntries(rows.map(([name, { input }]) => [name, round(input)])) as Rows,
  }
}

export type Figures = ReturnType<Totals['toFigures']>
