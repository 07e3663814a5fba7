import type { Json } from '../../core/util/json'
import { getPingPeriodSeconds } from '../../learning/planner/pings'
import { FIRST_TOKEN_MS, type Format } from '../simulator'
import type { LoggedCall } from './calls'
import { type Priced, pricePing, toPriced } from './pricing'
import { buildResponse, SimulatedGarner } from './simulated-garner'

/** Pings that fall due within this time are sent in one flush. That delays none of them past its TTL. */
const TICK_MS = 5000

/** A Garner with `keepWarm`. The log's clock stops wherever a ping may be due, so a long pause is little work. */
export class WarmGarner extends SimulatedGarner {
  /** In order of time. */
  private readonly stops: number[] = []

  override async add(call: LoggedCall) {
    await this.pingUntil(call.atMs)
    const billed = await super.add(call, this.createPinger(call.format, toPriced(call), call.answer.tokenScale))
    if (call.route.adapter.pings) this.addStops(call, call.atMs)
    return billed
  }

  async pingUntil(atMs: number): Promise<void> {
    while ((this.stops[0] ?? Infinity) < atMs) {
      this.nowMs = this.stops.shift() as number
      await this.flush()
    }
  }

  private createPinger(format: Format, call: Priced, tokenScale: number | undefined) {
    return (ping: Json) => {
      const { usage } = this.vendor.bill(format, ping, this.nowMs, { tokenScale })
      this.ledger.add(call.route, pricePing(call, usage), true)
      this.addStops(call, this.nowMs)
      return buildResponse(format, call, usage)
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

/** Runs all pending promise callbacks without a turn of the event loop, so that no real timer can fire. */
async function settle(): Promise<void> {
  await undefined
  await new Promise((resolve) => process.nextTick(resolve))
}

/** A Garner with `stagger`. Its calls overlap as they did in the log, and each is answered when the clock gets there. */
export class StaggeredGarner extends SimulatedGarner {
  /** In order of time, since every answer takes equally long. */
  private readonly answers: { atMs: number; give(value: undefined): void }[] = []
  private readonly unfinished = new Set<Promise<unknown>>()
  private readonly errors: unknown[] = []

  /** Starts a call. It is billed once the clock reaches its answer. */
  async start(call: LoggedCall): Promise<void> {
    await this.answerUntil(call.atMs)
    await this.workAt(call.atMs)
    const awaitAnswer = () => new Promise((give) => this.answers.push({ atMs: this.nowMs + FIRST_TOKEN_MS, give }))
    const billing: Promise<unknown> = this.send(call, awaitAnswer)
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
