export const POLICIES = ['no_caching', 'vendor_default', 'usual_rule', 'as_logged', 'garner'] as const
export type Policy = (typeof POLICIES)[number]
export type Costs = Record<Policy, number>

/** What one call would have cost, in US dollars. */
export interface Billed {
  input: Costs
  output: number
  memoized: boolean
}

const costsBy = (costOf: (policy: Policy) => number) =>
  Object.fromEntries(POLICIES.map((policy) => [policy, costOf(policy)])) as Costs

/** To a billionth of a dollar, which hides the noise of adding floats. */
const rounded = (costs: Costs) => costsBy((policy) => Math.round(costs[policy] * 1e9) / 1e9)

export class Totals {
  private calls = 0
  private memoized = 0
  private withoutOutput = 0
  private readonly input = costsBy(() => 0)
  private readonly all = costsBy(() => 0)

  add({ input, output, memoized }: Billed, hasOutput: boolean): void {
    this.calls++
    if (memoized) this.memoized++
    if (!hasOutput) this.withoutOutput++
    for (const policy of POLICIES) {
      this.input[policy] += input[policy]
      this.all[policy] += input[policy] + (memoized && policy === 'garner' ? 0 : output)
    }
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
