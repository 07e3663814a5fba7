/** US dollars under each way of caching. `garner_replacing_markers` is there only where the log has its own markers. */
export type Costs = Record<'no_caching' | 'vendor_default' | 'usual_rule' | 'as_logged' | 'garner', number> & {
  garner_replacing_markers?: number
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

  get figures() {
    return { ...this.counts, cost_usd: roundCosts(this.all), input_cost_usd: roundCosts(this.input) }
  }
}

export type Figures = Totals['figures']
