import type { Json } from '../../core/util/json'
import { getPingPeriodSeconds } from '../../learning/planner/pings'
import { respond } from '../simulator'
import type { LoggedCall } from './calls'
import { Ledger, type Priced } from './ledger'
import { FIRST_TOKEN_MS, SimulatedGarner } from './simulated-garner'

/** Pings that fall due within this time share a flush, which is well inside the margin that they have. */
const TICK_MS = 5000

/** A Garner with `keepWarm`. The log's clock stops wherever a ping may be due, so a long pause is little work. */
export class WarmGarner extends SimulatedGarner {
  readonly ledger = new Ledger()
  /** In order of time. */
  private readonly stops: number[] = []

  async add(call: LoggedCall): Promise<void> {
    const { format, route, atMs, inputTokens, answer } = call
    await this.pingUntil(atMs)
    this.ledger.add(
      call,
      await this.bill(call, this.createPinger(format, { route, atMs, inputTokens }, answer.tokenScale)),
    )
    if (route.adapter.pings) this.addStops(call, atMs)
  }

  async pingUntil(atMs: number): Promise<void> {
    while ((this.stops[0] ?? Infinity) < atMs) {
      this.nowMs = this.stops.shift() as number
      await this.flush()
    }
  }

  private createPinger(format: LoggedCall['format'], call: Priced, tokenScale: number | undefined) {
    return (ping: Json) => {
      const bill = this.vendor.bill(format, ping, this.nowMs, { tokenScale })
      this.ledger.add(call, bill.usage, true)
      this.addStops(call, this.nowMs)
      return respond(format, ping, bill)
    }
  }

  private addStops({ route }: Priced, usedAtMs: number): void {
    for (const ttl of ['short', 'long'] as const) {
      const stop = Math.ceil((usedAtMs + 1000 * getPingPeriodSeconds(ttl, route.rules)) / TICK_MS) * TICK_MS
      const before = this.stops.findLastIndex((other) => other <= stop)
      if (this.stops[before] !== stop) this.stops.splice(before + 1, 0, stop)
    }
  }
}

/** Lets every promise that can go on do so. The event loop does not turn, so no real timer ends a wait. */
async function settle(): Promise<void> {
  await undefined
  await new Promise((resolve) => process.nextTick(resolve))
}

/** A Garner with `stagger`. Its calls overlap as they did in the log, and each is answered when the clock gets there. */
export class StaggeredGarner extends SimulatedGarner {
  readonly ledger = new Ledger()
  /** In order of time, since every answer takes equally long. */
  private readonly answers: { atMs: number; give(value: undefined): void }[] = []
  private readonly unfinished = new Set<Promise<void>>()
  private readonly errors: unknown[] = []

  async add(call: LoggedCall): Promise<void> {
    await this.answerUntil(call.atMs)
    await this.workAt(call.atMs)
    const awaitAnswer = () => new Promise((give) => this.answers.push({ atMs: this.nowMs + FIRST_TOKEN_MS, give }))
    const billing: Promise<void> = this.send(call, awaitAnswer)
      .then((usage) => this.ledger.add(call, usage))
      .catch((error) => void this.errors.push(error))
      .finally(() => this.unfinished.delete(billing))
    this.unfinished.add(billing)
    await settle()
  }

  /** Answers every call that is left. */
  async finish(): Promise<void> {
    while (this.unfinished.size > 0) {
      await this.answerUntil(Infinity)
      await new Promise(setImmediate)
    }
    if (this.errors.length > 0) throw this.errors[0]
  }

  private async answerUntil(atMs: number): Promise<void> {
    for (let next = this.answers[0]; next && next.atMs <= atMs; next = this.answers[0]) {
      this.answers.shift()
      this.nowMs = next.atMs
      next.give(undefined)
      await settle()
    }
  }
}
