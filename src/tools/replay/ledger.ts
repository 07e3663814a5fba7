import type { Cost } from '../../vendors/models/cost'

/** US dollars, and how many pings they include. */
export interface Spend {
  input: number
  output: number
  pings: number
}

interface Model {
  provider: string
  model: string
}

export const nameModel = ({ provider, model }: Model) => `${provider}/${model}`

const spendNothing = (): Spend => ({ input: 0, output: 0, pings: 0 })

/** What one caching policy has spent, in all and on each model. */
export class Ledger {
  readonly total = spendNothing()
  private readonly byModel = new Map<string, Spend>()

  get(model: Model): Spend {
    return this.byModel.get(nameModel(model)) ?? spendNothing()
  }

  add(model: Model, { input, output }: Omit<Cost, 'inputUncached'>, isPing = false): void {
    const own = this.get(model)
    this.byModel.set(nameModel(model), own)
    for (const spend of [own, this.total]) {
      spend.input += input
      spend.output += output
      spend.pings += Number(isPing)
    }
  }
}
