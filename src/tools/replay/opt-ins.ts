import { join } from 'node:path'
import type { LoggedCall } from './calls'
import { FixedPings } from './fixed-pings'
import type { Ledger } from './ledger'
import { StaggeredGarner, WarmGarner } from './opt-in-garners'
import type { ReplayEdits } from './replayer'
import { SimulatedGarner } from './simulated-garner'
import type { Opportunities } from './survey'

const ROUNDING_USD = 1e-8

/** Replays `keepWarm` beside the fixed ping rules, `stagger` and `singleTurn`, each only where it may save. */
export class OptIns {
  private readonly pinging: { garner: WarmGarner; fixed: FixedPings } | undefined
  private readonly staggered: StaggeredGarner | undefined
  private readonly singleTurn: SimulatedGarner | undefined
  private hasReachedBudget = false

  constructor(folder: string, edits: ReplayEdits, opportunities: Opportunities, warn: (message: string) => void) {
    const { hasPauses, hasBursts, singleTurnSites } = opportunities
    const noteBudget = (message: string) => {
      if (message.includes('pingBudgetUsd')) this.hasReachedBudget = true
      else warn(message)
    }
    if (hasPauses)
      this.pinging = { garner: new WarmGarner(join(folder, 'warm.db'), edits, noteBudget), fixed: new FixedPings() }
    if (hasBursts) this.staggered = new StaggeredGarner(join(folder, 'stagger.db'), { ...edits, stagger: true }, warn)
    if (singleTurnSites.length > 0) {
      const sites = Object.fromEntries(singleTurnSites.map((id) => [`site ${id}`, { singleTurn: true }]))
      this.singleTurn = new SimulatedGarner(join(folder, 'single-turn.db'), { ...edits, sites }, warn)
    }
  }

  /** Give it the calls that the vendor accepts, in order of time. */
  async add(call: LoggedCall): Promise<void> {
    this.pinging?.fixed.add(call)
    await this.pinging?.garner.add(call)
    await this.staggered?.start(call)
    await this.singleTurn?.add(call)
  }

  /** Sends the last pings and answers, and gives each policy's ledger. `plain` is that of Garner with no option. */
  async finish(plain?: Ledger) {
    const { pinging, staggered, singleTurn } = this
    await pinging?.garner.pingUntil(Infinity)
    await staggered?.finish()
    const best = pinging?.fixed.finish()
    // Most logs have some site without follow-ups, so that row is shown only where the option changes the bill.
    const isSameBill = plain && singleTurn && Math.abs(singleTurn.ledger.total.input - plain.total.input) < ROUNDING_USD
    const rows = [
      ['garner_single_turn', isSameBill ? undefined : singleTurn?.ledger],
      ['garner_keep_warm', pinging?.garner.ledger],
      ['garner_stagger', staggered?.ledger],
      ['fixed_pings', best?.ledger],
    ] as const
    const ledgers = rows.flatMap(([policy, ledger]) => (ledger ? [[policy, ledger] as const] : []))
    const pings = pinging &&
      best && {
        garner: pinging.garner.ledger.total.pings,
        budget_reached: this.hasReachedBudget,
        fixed_rule: {
          markers: best.markers === 'usual' ? 'usual' : 'long',
          most_in_a_pause: best.most,
          pings: best.ledger.total.pings,
        },
      }
    return { ledgers, pings }
  }

  async close(): Promise<void> {
    await Promise.all([this.pinging?.garner.close(), this.staggered?.close(), this.singleTurn?.close()])
  }
}
