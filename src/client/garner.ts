import type { AccountApi, ManifestApi, OptimizationApi, TelemetryApi } from '../protocol/management'
import type { Json } from '../providers/json'
import { type Explanation, explained, leftAlone } from './explain'
import { type CallOptions, type GarnerOptions, mergeCallOptions, settle } from './options'
import { type CallResult, Pipeline } from './pipeline'
import { describeError } from './warnings'

/** Any value. Naming a mutable array keeps inline arrays mutable, and so acceptable to the vendors' types. */
type Inline = NonNullable<unknown> | null | undefined | Inline[] | { [key: string]: Inline }

/** Any request. Written inline, it keeps its literal types, such as `role: 'user'`. */
export type RequestParams = object | { [key: string]: Inline }

/** A Garner with default call options. Every view shares the state of the Garner that it came from. */
export class GarnerView {
  readonly account: AccountApi
  readonly manifest: ManifestApi
  readonly optimization: OptimizationApi
  readonly telemetry: TelemetryApi
  readonly #pipeline: Pipeline
  readonly #defaults: CallOptions

  /** @internal */
  constructor(pipeline: Pipeline, defaults: CallOptions) {
    this.#pipeline = pipeline
    this.#defaults = defaults
    const { management } = pipeline.background
    this.account = management.account
    this.manifest = management.manifest
    this.optimization = management.optimization
    this.telemetry = management.telemetry
  }

  /** Calls `fn` with a copy of `params` that is cheaper to send. If anything in Garner fails, `fn` gets `params` itself. */
  call<const P extends RequestParams, T>(
    params: P,
    fn: (params: P) => T,
    options?: CallOptions,
  ): Promise<CallResult<Awaited<T>>> {
    return this.#pipeline.call(params, fn, this.#defaults, options)
  }

  /** A view with these call options as defaults. The nearest setting wins. */
  with(options: CallOptions): GarnerView {
    return new GarnerView(this.#pipeline, mergeCallOptions(this.#defaults, options))
  }

  /** The plan for a request and its reasons, without calling or recording anything. */
  explain<const P extends RequestParams>(params: P, options?: CallOptions): Explanation<P> {
    const pipeline = this.#pipeline
    const merged = mergeCallOptions(this.#defaults, options)
    if (!pipeline.isOn) return leftAlone(params, 'Garner is turned off or closed.')
    try {
      const route = pipeline.routeOf(params)
      if (!route) return leftAlone(params, 'The provider or the request format is unknown.')
      return explained(pipeline.prepare(params as Json, route, merged))
    } catch (error) {
      return leftAlone(params, `The request could not be read: ${describeError(error)}`)
    }
  }

  /** Does all background work that is due. Resolves to the number of events still unsent, and never rejects. */
  async flush(timeoutMs?: number): Promise<number> {
    return this.#pipeline.settings.enabled ? this.#pipeline.background.flush(timeoutMs) : 0
  }

  /** Resolves once stored manifests are loaded. Calls need not wait for it. */
  async ready(): Promise<void> {
    if (this.#pipeline.settings.enabled) await this.#pipeline.background.ready()
  }

  /** Flushes and releases everything. Later calls go out untouched. */
  close(): Promise<void> {
    return this.#pipeline.close()
  }
}

/** Wraps vendor calls, and learns from their hashes how to make them cheaper. */
export class Garner extends GarnerView {
  /** Throws a `TypeError` that names a wrong option. */
  constructor(options: GarnerOptions = {}) {
    super(new Pipeline(settle(options, process.env)), {})
  }
}
