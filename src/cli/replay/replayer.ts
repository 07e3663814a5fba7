import { setImmediate as nextTurn } from 'node:timers/promises'
import { Context } from '../../client/context'
import { GarnerView } from '../../client/garner'
import { settle } from '../../client/options'
import { costOf, promptTokens, type TokenCounts } from '../../models/cost'
import type { Finding } from '../../protocol/insights'
import { type Json, objectOf } from '../../providers/json'
import { applyFixedRule, type FixedRule, respond, VendorRejection, VendorSimulator } from '../../simulator'
import type { LoggedCall } from './calls'
import { Skip } from './problems'
import { pricesOf } from './target'
import type { Billed } from './totals'

const FIRST_TOKEN_MS = 500
/** The shortest time between two optimizer runs. */
const WORK_EVERY_MS = 15_000
const WORK_EVERY_CALLS = 200
/** A slow machine must give the same figures as a fast one. */
const NO_TIMEOUT_MS = 2e9

const simulator = () => new VendorSimulator({ firstTokenMs: FIRST_TOKEN_MS, checksSignatures: false })

/** A Chat stream reports its usage only when asked to. */
const reportsUsage = ({ format, params }: LoggedCall) =>
  format !== 'openai-chat' || !params.stream || objectOf(params.stream_options).include_usage

/** A new Garner and the baselines, each with a simulated vendor of its own, on the log's clock. */
export class Replayer {
  private readonly vendors = { logged: simulator(), default: simulator(), usual: simulator(), garner: simulator() }
  private readonly garner: GarnerView
  private nowMs = 0
  private workedAtMs = Number.NEGATIVE_INFINITY
  private callsSinceWork = 0

  constructor(bufferPath: string, warn: (message: string) => void) {
    // With no environment, so that nothing points it at the user's server or file, or turns it off.
    const settings = settle({ bufferPath, now: () => this.nowMs, logger: { warn } }, {})
    this.garner = new GarnerView(new Context(settings), {})
  }

  /** Give it calls in order of time. Throws a `Skip` for one that the vendor would refuse. */
  async bill(call: LoggedCall): Promise<Billed> {
    try {
      return await this.billEach(call)
    } catch (error) {
      if (error instanceof RangeError) throw new Skip('its request is nested too deeply')
      if (!(error instanceof VendorRejection)) throw error
      throw new Skip(`the simulated vendor refuses it (${error.message.slice(0, 200)})`, 'REFUSED_REQUEST')
    }
  }

  /** Runs the optimizer once more for each model, so that the findings cover the last calls too. */
  async findings(models: { provider: string; model: string }[]): Promise<Finding[]> {
    await this.garner.flush(NO_TIMEOUT_MS)
    for (const { provider, model } of models) await this.garner.optimization.trigger(provider, model)
    return (await this.garner.telemetry.getFindings()).findings
  }

  close(): Promise<void> {
    return this.garner.close()
  }

  private async billEach(call: LoggedCall): Promise<Billed> {
    const { vendors } = this
    const { format, params, atMs, answer } = call
    const under = (rule: FixedRule, vendor: VendorSimulator) =>
      vendor.bill(format, applyFixedRule(rule, format, params), atMs, answer).usage
    // First, so that a request that is refused as it stands reaches no other cache.
    const logged = vendors.logged.bill(format, params, atMs, answer).usage
    const byDefault = under('vendor-default', vendors.default)
    const usual = under('usual', vendors.usual)
    const withGarner = await this.throughGarner(call)

    const leftOut = Math.max(0, (call.inputTokens ?? 0) - promptTokens(logged))
    const priced = (usage: TokenCounts) => {
      const whole = { ...usage, input_tokens: usage.input_tokens + leftOut }
      return costOf(whole, pricesOf(call.route, atMs, whole))
    }
    const { input, inputUncached, output } = priced(logged)
    return {
      input: {
        no_caching: inputUncached,
        vendor_default: priced(byDefault).input,
        usual_rule: priced(usual).input,
        as_logged: input,
        garner: withGarner ? priced(withGarner).input : 0,
      },
      output,
      memoized: !withGarner,
    }
  }

  /** Undefined where Garner answered by itself. */
  private async throughGarner(call: LoggedCall): Promise<TokenCounts | undefined> {
    const { format, atMs, answer } = call
    this.nowMs = atMs
    await this.doDueWork()
    let usage: TokenCounts | undefined
    const send = (params: Json) => {
      const bill = this.vendors.garner.bill(format, params, atMs, answer)
      usage = bill.usage
      // The next call may begin before this, and then finds the cache still cold.
      this.nowMs = atMs + FIRST_TOKEN_MS
      return reportsUsage(call) ? respond(format, params, bill, answer) : {}
    }
    await this.garner.call(call.params, send, call.mayMemoize ? undefined : { memoize: false })
    return usage
  }

  /** Stands in for Garner's timers, once however long the gap. Real ones get a turn only here, with nothing left to do. */
  private async doDueWork(): Promise<void> {
    if (++this.callsSinceWork < WORK_EVERY_CALLS && this.nowMs - this.workedAtMs < WORK_EVERY_MS) return
    this.workedAtMs = this.nowMs
    this.callsSinceWork = 0
    await this.garner.flush(NO_TIMEOUT_MS)
    await nextTurn()
  }
}
