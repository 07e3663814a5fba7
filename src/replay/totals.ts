/** The ways of caching that are replayed only where the log gives them something to do. */
type Optional = 'garner_replacing_markers' | 'garner_keep_warm' | 'garner_stagger' | 'fixed_pings'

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
}

export const listCosts = (costs: Partial<Costs>) => Object.entries(costs) as [keyof Costs, number][]

/** Rounds to a billionth of a dollar, which hides the noise of adding floats. */
const roundCosts = (costs: Partial<Costs>) =>
  Object.fromEntries(listCosts(costs).map(([policy, usd]) => [policy, Math.round(usd * 1e9) / 1e9])) as Costs

export class Totals {
  private readonly counts = { calls: 0, memoized_calls: 0, calls_without_output: 0 }
  private readonly input: Partial<Costs> = {}
  private readonly all: Partial<Costs> = {}

  add({ input, output, memoized }: Billed, hasOutput: boolean): void {
    this.counts.calls++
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
    return { ...this.counts, cost_usd: roundCosts(this.all), input_cost_usd: roundCosts(this.input) }
  }
}

export type Figures = Totals['figures']
