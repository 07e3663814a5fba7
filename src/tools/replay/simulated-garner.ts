import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Finding } from '../../core/protocol/insights'
import { asObject, type Json } from '../../core/util/json'
import { GarnerView } from '../../sdk/client/garner'
import { Instance } from '../../sdk/client/instance'
import type { EditOptions } from '../../sdk/options/call-options'
import { type GarnerOptions, resolveSettings } from '../../sdk/options/garner-options'
import { ignoreAlert } from '../../sdk/sync/alerts'
import type { OpenBackend } from '../../sdk/sync/connection'
import type { TokenCounts } from '../../vendors/models/cost'
import { type Answer, FIRST_TOKEN_MS, type Format, renderOutput, VendorSimulator } from '../simulator'
import type { LoggedCall } from './calls'
import { Ledger } from './ledger'
import { type Priced, priceSimulated } from './pricing'

/** The shortest time between two optimizer runs. */
const WORK_EVERY_MS = 15_000
const WORK_EVERY_CALLS = 200
/** Flushes must never time out, or a slow machine would give other figures than a fast one. */
const NO_TIMEOUT_MS = 2e9

/** A Chat stream reports its usage only when asked to. */
const reportsUsage = ({ format, params }: LoggedCall) =>
  format !== 'openai-chat' || !params.stream || asObject(params.stream_options).include_usage

/** Only the request's own format tells keep-warm that an answer waits for a tool, so Responses gets its own items. */
function buildContent(format: Format, { text = 'OK.', toolCall }: Answer) {
  if (format === 'openai-responses') return { status: 'completed', output: renderOutput({ text, toolCall }, undefined) }
  return {
    type: 'message',
    content: [{ type: 'text', text }, ...(toolCall ? [{ type: 'tool_use', ...toolCall }] : [])],
    stop_reason: toolCall ? 'tool_use' : 'end_turn',
  }
}

/** The simulated vendor's response. Garner reads any vendor's usage for any request, so Claude's serves for all. */
export function buildResponse(format: Format, { meter }: Priced, usage: TokenCounts, answer: Answer = {}) {
  const { tier, speed, geo } = meter.service
  return {
    ...buildContent(format, answer),
    usage: {
      input_tokens: usage.input_tokens,
      output_tokens: usage.output_tokens,
      cache_read_input_tokens: usage.cache_read_tokens,
      cache_creation_input_tokens: usage.cache_write_tokens,
      // Chat Completions does not report the TTL of a write, so Garner must not learn it here.
      cache_creation: { ephemeral_1h_input_tokens: format === 'openai-chat' ? 0 : usage.cache_write_long_tokens },
      service_tier: tier,
      speed,
      inference_geo: geo,
    },
  }
}

/** A new Garner with a simulated vendor of its own, on the log's clock. */
export class SimulatedGarner {
  readonly ledger = new Ledger()
  protected readonly vendor = new VendorSimulator()
  protected nowMs = 0
  private readonly garner: GarnerView
  private readonly instance: Instance
  private workedAtMs = Number.NEGATIVE_INFINITY
  private callsSinceWork = 0

  constructor(
    bufferPath: string,
    edits: EditOptions & Pick<GarnerOptions, 'sites' | 'showChanges'>,
    warn: (message: string) => void,
    openBackend?: OpenBackend,
  ) {
    // It is given no environment variables, which could point it at the user's server or file, or turn it off.
    const settings = resolveSettings({ ...edits, bufferPath, now: () => this.nowMs, logger: { warn } }, {})
    // An alert about a log would only repeat one of its findings.
    this.instance = new Instance({ ...settings, onAlert: ignoreAlert }, openBackend)
    this.garner = new GarnerView(this.instance, {})
  }

  /** Runs the optimizer once more for each model, so that the findings cover the last calls too. `logs` are no source. */
  async findings(models: { provider: string; model: string }[], logs: string[] = []): Promise<Finding[]> {
    if (this.instance.changes) this.instance.changes.search = { skip: logs }
    await this.flush()
    for (const { provider, model } of models) await this.garner.optimization.trigger(provider, model)
    return (await this.garner.telemetry.getFindings()).findings
  }

  close(): Promise<void> {
    return this.garner.close()
  }

  /** Sends a call, and gives its usage and cost. Undefined where Garner answered from memory. */
  async add(call: LoggedCall, keepWarm?: (ping: Json) => unknown) {
    await this.workAt(call.atMs)
    // The log's next call may start before this answer, and then finds the cache still cold.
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
      usage = this.vendor.bill(format, params, this.nowMs, answer).usage
      await awaitAnswer()
      return reportsUsage(call) ? buildResponse(format, call, usage, answer) : {}
    }
    await this.garner.call(call.params, send, {
      keepWarm,
      provider: call.provider,
      ...(!call.mayMemoize && { memoize: false }),
    })
    if (!usage) return undefined
    const cost = priceSimulated(call, usage)
    this.ledger.add(call.route, cost)
    return { usage, cost }
  }

  protected async flush(): Promise<void> {
    await this.garner.flush(NO_TIMEOUT_MS)
  }

  /**
   * The log's clock fires no timers, so Garner's background work is done here, once however long the pause was.
   * Then the event loop turns, so that a signal can end the replay.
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
