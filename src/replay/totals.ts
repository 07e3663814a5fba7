export const POLICIES = ['no_caching', 'vendor_default', 'usual_rule', 'as_logged', 'garner'] as const
export type Policy = (typeof POLICIES)[number]
/** `garner_replacing_markers` is there only where the log has markers of its own. */
export type Costs = Record<Policy, number> & { garner_replacing_markers?: number }

/** What one call would have cost, in US dollars. */
export interface Billed {
  input: Costs
  output: number
  memoized: boolean
  /** Through the Garner that replaces the log's markers, if there is one. */
  replacing: { input: number; memoized: boolean } | undefined
}

const costsBy = (costOf: (policy: Policy) => number) =>
  Object.fromEntries(POLICIES.map((policy) => [policy, costOf(policy)])) as Costs

/** To a billionth of a dollar, which hides the noise of adding floats. */
const rounded = (costs: Costs) =>
  Object.fromEntries(Object.entries(costs).map(([policy, usd]) => [policy, Math.round(usd * 1e9) / 1e9])) as Costs

export class Totals {
  private calls = 0
  private memoized = 0
  private withoutOutput = 0
  private readonly input = costsBy(() => 0)
  private readonly all = costsBy(() => 0)

  add({ input, output, memoized, replacing }: Billed, hasOutput: boolean): void {
    this.calls++
    if (memoized) this.memoized++
    if (!hasOutput) this.withoutOutput++
    for (const policy of POLICIES) {
      this.input[policy] += input[policy]
      this.all[policy] += input[policy] + (memoized && policy === 'garner' ? 0 : output)
    }
    if (!replacing) return
    this.input.garner_replacing_markers = (this.input.garner_replacing_markers ?? 0) + replacing.input
    this.all.garner_replacing_markers =
      (this.all.garner_replacing_markers ?? 0) + replacing.input + (replacing.memoized ? 0 : output)
  }

  get figures() {
    return {
      calls: this.calls,
      memoized_calls: this.memoized,
      calls_without_output: this.withoutOutput,
      cost_usd: rounded(this.all),
      input_cost_usd: rounded(this.input),
    }
  }
}

export type Figures = Totals['figures']
