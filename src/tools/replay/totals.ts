import { counted } from '../../core/reports/figures'
import { NOTES, type Note } from './notes'
import { type Baseline, type Cause, Ties } from './ties'

/** The ways of caching that are replayed only where the log gives them something to do. */
type Optional =
  'garner_replacing_markers' | 'garner_single_turn' | 'garner_keep_warm' | 'garner_stagger' | 'fixed_pings'

/** US dollars under each way of caching. */
export type Costs = Record<'no_caching' | 'vendor_default' | 'usual_rule' | 'as_logged' | 'garner', number> &
  Partial<Record<Optional, number>>

/** US dollars, and the pings among what they paid for. */
export interface Spend {
  input: number
  output: number
  pings: number
}

/** What one call would have cost. */
export interface Billed {
  input: Costs
  output: number
  /** Whether each Garner answered from memory, and so paid for no output. */
  memoized: Partial<Record<keyof Costs, boolean>>
  notes: Iterable<Note>
  /** Why the call costs the same with Garner as under each baseline, where it does. */
  ties: Record<Baseline, Cause | undefined>
  /** The input's cost by the log's own usage, where it has any. */
  logged: { input: number; statesCache: boolean } | undefined
}

export const listCosts = (costs: Partial<Costs>) => Object.entries(costs) as [keyof Costs, number][]

/** Rounds to a billionth of a dollar, which hides the noise of adding floats. */
const round = (usd: number) => Math.round(usd * 1e9) / 1e9

const roundCosts = (costs: Partial<Costs>) =>
  Object.fromEntries(listCosts(costs).map(([policy, usd]) => [policy, round(usd)])) as Costs

export class Totals {
  private readonly counts = { calls: 0, memoized_calls: 0, calls_without_output: 0 }
  private readonly input: Partial<Costs> = {}
  private readonly all: Partial<Costs> = {}
  private readonly notes = new Map<Note, number>()
  private readonly ties = new Ties()
  /** Of the calls that have usage in the log. */
  private readonly checked = { calls: 0, withoutCacheCounts: 0, logged: 0, simulated: 0, output: 0 }

  add({ input, output, memoized, notes, ties, logged }: Billed, hasOutput: boolean): void {
    this.counts.calls++
    for (const note of notes) this.notes.set(note, (this.notes.get(note) ?? 0) + 1)
    this.ties.add(ties)
    if (logged) {
      this.checked.calls++
      this.checked.withoutCacheCounts += Number(!logged.statesCache)
      this.checked.logged += logged.input
      this.checked.simulated += input.as_logged
      this.checked.output += output
    }
    if (memoized.garner) this.counts.memoized_calls++
    if (!hasOutput) this.counts.calls_without_output++
    for (const [policy, usd] of listCosts(input)) {
      this.input[policy] = (this.input[policy] ?? 0) + usd
      this.all[policy] = (this.all[policy] ?? 0) + (memoized[policy] ? usd : usd + output)
    }
  }

  /** Adds a way of caching whose cost is known only once the log has ended. */
  set(policy: Optional, { input, output }: Spend): void {
    this.input[policy] = input
    this.all[policy] = input + output
  }

  get figures() {
    const cost_usd = roundCosts(this.all)
    return {
      ...this.counts,
      cost_usd,
      input_cost_usd: roundCosts(this.input),
      logged_usage: this.compareWithLog(),
      no_difference: this.ties.explain(cost_usd),
      notes: Array.from(this.notes, ([code, calls]) => ({ code, calls, message: NOTES[code](counted(calls, 'call')) })),
    }
  }

  private compareWithLog() {
    const { calls, withoutCacheCounts, logged, simulated, output } = this.checked
    if (calls === 0) return null
    return {
      calls,
      calls_without_cache_counts: withoutCacheCounts,
      cost_usd: { logged: round(logged + output), simulated: round(simulated + output) },
      input_cost_usd: { logged: round(logged), simulated: round(simulated) },
    }
  }
}

export type Figures = Totals['figures']
