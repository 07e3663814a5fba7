import { noteSent, type Sent } from '../planner/outcome'
import { traceOf } from '../planner/trace'
import type { Usage } from '../protocol/event'
import { detect, type Route } from '../providers/detect'
import { isPlain, type Json, objectOf } from '../providers/json'
import { eventAt, listBlocks } from '../telemetry/event'
import { Background } from './background'
import { type CallOptions, mergeCallOptions, type Settings } from './options'
import { cacheOf, type Prepared, Preparer } from './prepare'
import { blamedFields } from './safety-net'
import { describeError, type Warn, warnOnce } from './warnings'

export interface CallResult<T> {
  /** The very object that the callback gave. */
  response: T
  /** Whether the answer came from the memo store, with no vendor call. */
  memoized: boolean
}

/** A call on its way. */
interface Flight {
  prepared: Prepared
  sent: Sent
  options: CallOptions
}

/** One call's way through Garner. Whatever fails here, the caller gets what they would have got without it. */
export class Pipeline {
  readonly background: Background
  readonly preparer: Preparer
  readonly warn: Warn
  private closed = false

  constructor(readonly settings: Settings) {
    this.warn = warnOnce(settings.logger)
    this.preparer = new Preparer(settings)
    this.background = new Background({ ...settings, warn: this.warn })
  }

  get isOn(): boolean {
    return this.settings.enabled && !this.closed
  }

  async call<P, T>(
    params: P,
    fn: (params: P) => T,
    defaults: CallOptions,
    options: CallOptions | undefined,
  ): Promise<CallResult<Awaited<T>>> {
    const flight = this.isOn ? this.guarded(() => this.begin(params, mergeCallOptions(defaults, options))) : undefined
    return { response: await this.send(flight, params, fn), memoized: false }
  }

  /** Undefined for a request that Garner leaves alone. */
  routeOf(params: unknown): Route | undefined {
    return isPlain(params) ? detect(params, this.settings) : undefined
  }

  prepare(request: Json, route: Route, options: CallOptions): Prepared {
    return this.preparer.prepare(request, route, this.background.manifestFor(route.provider, route.model), options)
  }

  async close(): Promise<void> {
    this.closed = true
    await this.background.close()
    this.preparer.clear()
  }

  private async send<P, T>(flight: Flight | undefined, params: P, fn: (params: P) => T): Promise<Awaited<T>> {
    if (!flight) return await fn(params)
    let response: Awaited<T>
    try {
      response = await fn(flight.prepared.request as P)
    } catch (error) {
      if (!this.guarded(() => this.refused(flight, error))) throw error
      const unedited = this.guarded(() => this.beginUnedited(params as Json, flight))
      return await this.send(unedited, params, fn)
    }
    this.guarded(() => this.observe(flight, response))
    return response
  }

  private guarded<T>(step: () => T): T | undefined {
    try {
      return step()
    } catch (error) {
      this.warn('call', `A call went on without Garner's help: ${describeError(error)}`)
      return undefined
    }
  }

  private begin(params: unknown, options: CallOptions): Flight | undefined {
    const route = this.routeOf(params)
    if (!route) {
      const { model } = objectOf(params)
      const named = typeof model === 'string' ? ` for the model ${model.slice(0, 100)}` : ''
      this.warn('provider', `No known provider or request format${named}, so such calls go out untouched.`)
      return undefined
    }
    const prepared = this.prepare(params as Json, route, options)
    return { prepared, options, sent: noteSent(prepared.plan, this.preparer.memory) }
  }

  /** It adds no field, so nothing can be blamed on it, and there is no third try. */
  private beginUnedited(request: Json, { prepared: { route }, options }: Flight): Flight {
    const prepared = { ...this.prepare(request, route, { ...options, rewrite: 'never' }), request, added: [] }
    return { prepared, options, sent: noteSent(prepared.plan, this.preparer.memory) }
  }

  /** Notes a failed call, and says whether to send the original request instead. */
  private refused(flight: Flight, error: unknown): boolean {
    const { route, added, plan } = flight.prepared
    flight.sent.failed()
    const blamed = blamedFields(error, added)
    if (blamed.length > 0) {
      this.preparer.suspensions.add(cacheOf(route), blamed, plan.now)
      this.warn(
        `refused ${route.model}`,
        `${route.model} refused ${blamed.join(' and ')}, so it is left out for an hour.`,
      )
      if (this.settings.retryUnedited) return true
    }
    this.record(flight, null, this.settings.now(), true)
    return false
  }

  private observe(flight: Flight, response: unknown): void {
    const { prepared, sent } = flight
    const answeredAt = this.settings.now()
    sent.answered(answeredAt)
    const usage = prepared.route.adapter.readUsage(response)
    if (usage) {
      sent.billed(usage)
      this.preparer.calibrate(prepared, usage)
    }
    this.record(flight, usage, answeredAt, false)
  }

  private record({ prepared, sent, options }: Flight, usage: Usage | null, answeredAt: number, failed: boolean): void {
    const { route, plan, manifest } = prepared
    const { expected } = sent
    this.background.record(() =>
      eventAt(plan.now, {
        provider: route.provider,
        model: route.model,
        blocks: listBlocks(plan.blocks, plan.spans, this.preparer.hasher),
        fingerprint: null,
        memoized: false,
        manifest_version: manifest?.manifest_version ?? null,
        usage,
        tags: options.tags,
        latency_ms: Math.max(0, answeredAt - plan.now),
        failed: failed || undefined,
        prices: route.override?.prices,
        trace: traceOf(plan, expected),
      }),
    )
  }
}
