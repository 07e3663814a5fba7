import { join } from 'node:path'
import type { LoggedCall } from './calls'
import { FixedPings } from './fixed-pings'
import { Ledger } from './ledger'
import { StaggeredGarner, WarmGarner } from './opt-in-garners'
import type { ReplayEdits } from './replayer'
import { SimulatedGarner } from './simulated-garner'
import type { Chances } from './survey'

/** Replays `keepWarm` beside the fixed ping rules, `stagger` and `singleTurn`, each only where it may save. */
export class OptIns {
  private readonly pinging: { garner: WarmGarner; fixed: FixedPings } | undefined
  private readonly staggered: StaggeredGarner | undefined
  private readonly singleTurn: { garner: SimulatedGarner; ledger: Ledger } | undefined
  private hasReachedBudget = false

  constructor(folder: string, edits: ReplayEdits, chances: Chances, warn: (message: string) => void) {
    const { hasPauses, hasBursts, singleTurnSites } = chances
    const noteBudget = (message: string) => {
      if (message.includes('pingBudgetUsd')) this.hasReachedBudget = true
      else warn(message)
    }
    if (hasPauses)
      this.pinging = { garner: new WarmGarner(join(folder, 'warm.db'), edits, noteBudget), fixed: new FixedPings() }
    if (hasBursts) this.staggered = new StaggeredGarner(join(folder, 'stagger.db'), { ...edits, stagger: true }, warn)
    if (singleTurnSites.length > 0) {
      const sites = Object.fromEntries(singleTurnSites.map((id) => [`site ${id}`, { singleTurn: true }]))
      const garner = new SimulatedGarner(join(folder, 'single-turn.db'), { ...edits, sites }, warn)
      this.singleTurn = { garner, ledger: new Ledger() }
    }
  }

  /** Give it the calls that the vendor accepts, in order of time. */
  async add(call: LoggedCall): Promise<void> {
    this.pinging?.fixed.add(call)
    await this.pinging?.garner.add(call)
    await this.staggered?.add(call)
    this.singleTurn?.ledger.add(call, await this.singleTurn.garner.bill(call))
  }

  /** Lets the last pings and answers come, and gives what each row has cost. */
  async finish() {
    const { pinging, staggered } = this
    await pinging?.garner.pingUntil(Infinity)
    await staggered?.finish()
    const best = pinging?.fixed.finish()
    const rows = [
      ['garner_single_turn', this.singleTurn?.ledger],
      ['garner_keep_warm', pinging?.garner.ledger],
      ['garner_stagger', staggered?.ledger],
      ['fixed_pings', best?.ledger],
    ] as const
    const ledgers = rows.filter((row): row is typeof row & { 1: Ledger } => row[1] !== undefined)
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
    await Promise.all([this.pinging?.garner.close(), this.staggered?.close(), this.singleTurn?.garner.close()])
  }
}
