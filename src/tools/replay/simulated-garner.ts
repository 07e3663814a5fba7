import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Finding } from '../../core/protocol/insights'
import { asObject, type Json } from '../../core/util/json'
import { GarnerView } from '../../sdk/client/garner'
import { Instance } from '../../sdk/client/instance'
import type { EditOptions } from '../../sdk/options/call-options'
import { type GarnerOptions, resolveSettings } from '../../sdk/options/garner-options'
import type { TokenCounts } from '../../vendors/models/cost'
import { respond, VendorSimulator } from '../simulator'
import type { LoggedCall } from './calls'

/** A log does not say when a call's cache writes became readable, so every call is given this typical delay. */
export const FIRST_TOKEN_MS = 500
/** The shortest time between two optimizer runs. */
const WORK_EVERY_MS = 15_000
const WORK_EVERY_CALLS = 200
/** Flushes must never time out, or a slow machine would give other figures than a fast one. */
const NO_TIMEOUT_MS = 2e9

/** A log's thoughts were signed by the real vendor, so the simulated one can't check them. */
export const createVendor = () => new VendorSimulator({ firstTokenMs: FIRST_TOKEN_MS })

/** A Chat stream reports its usage only when asked to. */
const reportsUsage = ({ format, params }: LoggedCall) =>
  format !== 'openai-chat' || !params.stream || asObject(params.stream_options).include_usage

/** A new Garner with a simulated vendor of its own, on the log's clock. */
export class SimulatedGarner {
  protected readonly vendor = createVendor()
  protected nowMs = 0
  private readonly garner: GarnerView
  private workedAtMs = Number.NEGATIVE_INFINITY
  private callsSinceWork = 0

  constructor(bufferPath: string, edits: EditOptions & Pick<GarnerOptions, 'sites'>, warn: (message: string) => void) {
    // With no environment, so that nothing points it at the user's server or file, or turns it off.
    const settings = resolveSettings({ ...edits, bufferPath, now: () => this.nowMs, logger: { warn } }, {})
    this.garner = new GarnerView(new Instance(settings), {})
  }

  /** Runs the optimizer once more for each model, so that the findings cover the last calls too. */
  async findings(models: { provider: string; model: string }[]): Promise<Finding[]> {
    await this.flush()
    for (const { provider, model } of models) await this.garner.optimization.trigger(provider, model)
    return (await this.garner.telemetry.getFindings()).findings
  }

  close(): Promise<void> {
    return this.garner.close()
  }

  /** Undefined where Garner answered by itself. */
  async bill(call: LoggedCall, keepWarm?: (ping: Json) => unknown): Promise<TokenCounts | undefined> {
    await this.workAt(call.atMs)
    // The next call may begin before this, and then finds the cache still cold.
    const skipToAnswer = () => {
      this.nowMs = call.atMs + FIRST_TOKEN_MS
    }
    return this.send(call, skipToAnswer, keepWarm)
  }

  /** `awaitAnswer` lets the time pass from when the vendor has the request until it answers. */
  protected async send(call: LoggedCall, awaitAnswer: () => unknown, keepWarm?: (ping: Json) => unknown) {
    const { format, answer } = call
    let usage: TokenCounts | undefined
    const send = async (params: Json) => {
      const bill = this.vendor.bill(format, params, this.nowMs, answer)
      usage = bill.usage
      await awaitAnswer()
      return reportsUsage(call) ? respond(format, params, bill, answer) : {}
    }
    await this.garner.call(call.params, send, {
      keepWarm,
      provider: call.provider,
      ...(!call.mayMemoize && { memoize: false }),
    })
    return usage
  }

  protected async flush(): Promise<void> {
    await this.garner.flush(NO_TIMEOUT_MS)
  }

  /**
   * The log's clock fires no timers, so Garner's background work is done here, once however long the pause was.
   * The event loop turns only after that, so that real timers find nothing to do and can't change the figures.
   */
  protected async workAt(atMs: number): Promise<void> {
    this.nowMs = atMs
    if (++this.callsSinceWork < WORK_EVERY_CALLS && atMs - this.workedAtMs < WORK_EVERY_MS) return
    this.workedAtMs = atMs
    this.callsSinceWork = 0
    await this.flush()
    await nextTurn()
  }
}
