import { computeCost, countPromptTokens, type TokenCounts } from '../../vendors/models/cost'
import type { LoggedCall } from './calls'
import { BLOCK_TOKENS } from './readers'
import { findPrices } from './target'
import type { Spend } from './totals'

/** What pricing needs of a call. A series of pings keeps this, and none of the text. */
export type Priced = Pick<LoggedCall, 'route' | 'atMs' | 'inputTokens' | 'fixedUsage'>

/** Adds what a trace's request leaves out, which is less than a block. A ping of the opening alone lacks more. */
export function priceUsage(
  { route, atMs, inputTokens = 0, fixedUsage }: Priced,
  simulated: TokenCounts,
  isPing = false,
) {
  const usage = fixedUsage ?? simulated
  const missing = Math.max(0, inputTokens - countPromptTokens(usage))
  const whole = { ...usage, input_tokens: usage.input_tokens + (isPing && missing >= BLOCK_TOKENS ? 0 : missing) }
  return computeCost(whole, findPrices(route, atMs, whole))
}

type Model = { provider: string; model: string }

const toKey = ({ provider, model }: Model) => `${provider}/${model}`
const spendNothing = (): Spend => ({ input: 0, output: 0, pings: 0 })

/** What one way of caching has spent. Pings and held calls are billed out of step with the log, so they are kept here. */
export class Ledger {
  readonly total = spendNothing()
  private readonly byModel = new Map<string, Spend>()

  get(model: Model): Spend {
    return this.byModel.get(toKey(model)) ?? spendNothing()
  }

  /** `usage` is undefined where Garner answered by itself. */
  add(call: Priced, usage: TokenCounts | undefined, isPing = false): void {
    if (!usage) return
    const { input, output } = priceUsage(call, usage, isPing)
    const own = this.get(call.route)
    this.byModel.set(toKey(call.route), own)
    for (const spend of [own, this.total]) {
      spend.input += input
      spend.output += output
      spend.pings += Number(isPing)
    }
  }
}
