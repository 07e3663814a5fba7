import { type CallOptions, type CheckedOptions, mergeCallOptions } from '../options/call-options'
import { aFunction } from '../options/checks'
import { type GarnerOptions, resolveSettings } from '../options/garner-options'
import type { AccountApi, ManifestApi, OptimizationApi, TelemetryApi } from '../protocol/management'
import { isPlainObject, type Json } from '../util/json'
import { describeError } from '../util/warnings'
import { type Explanation, explainPlan, explainUntouched } from './explain'
import { Instance } from './instance'
import type { Resolved, SentParams } from './sent-params'
import type { CallResult } from './types'

/** Any value. Naming a mutable array keeps inline arrays mutable, and so acceptable to the vendors' types. */
type Inline = NonNullable<unknown> | null | undefined | Inline[] | { [key: string]: Inline }

/** Any request. Written inline, it keeps its literal types, such as `role: 'user'`. */
export type RequestParams = object | { [key: string]: Inline }

/** Each resolves to whether `memoStorage` dropped its copies too. This process serves them no more either way. */
export interface MemoApi {
  /** Drops the answers to one request. Give the `scope` that it was called with. */
  invalidate(params: RequestParams, options?: CallOptions): Promise<boolean>
  clear(): Promise<boolean>
}

async function callUntouched<T>(params: Json, send: (params: Json) => T): Promise<CallResult<Awaited<T>>> {
  return { response: await send(params), memoized: false }
}

/** A Garner with default call options. Every view shares the state of the Garner that it came from. */
export class GarnerView {
  readonly account: AccountApi
  readonly manifest: ManifestApi
  readonly optimization: OptimizationApi
  readonly telemetry: TelemetryApi
  readonly memo: MemoApi
  /** The same pipeline as a `fetch` function, for frameworks that hide the vendor call. */
  readonly fetch: typeof fetch
  readonly #instance: Instance
  readonly #defaults: CheckedOptions

  /** @internal */
  constructor(instance: Instance, defaults: CheckedOptions) {
    this.#instance = instance
    this.#defaults = defaults
    // A `fetch` that is installed later is honoured, unless it is this very one.
    const platformFetch = globalThis.fetch
    const sendGlobally: typeof fetch = (...args) =>
      (globalThis.fetch === this.fetch ? platformFetch : globalThis.fetch)(...args)
    this.fetch = this.#createFetch(sendGlobally, platformFetch)
    this.memo = {
      async invalidate(params, options) {
        const merged = mergeCallOptions(defaults, options)
        if (!isPlainObject(params))
          throw new TypeError('Garner: the first argument of memo.invalidate must be a request')
        return instance.memoizer.invalidate(params, instance.router.detect(params, merged.provider), merged)
      },
      clear: () => instance.memoizer.store.clear(),
    }
    const { management } = instance.background
    this.account = management.account
    this.manifest = management.manifest
    this.optimization = management.optimization
    this.telemetry = management.telemetry
  }

  /** Calls `fn` with a copy of `params` that is cheaper to send. If anything in Garner fails, `fn` gets `params` itself. */
  call<const P extends RequestParams, T>(
    params: P & Resolved<P>,
    fn: (params: SentParams<P>) => T,
    options?: CallOptions,
  ): Promise<CallResult<Awaited<T>>>
  /** For generic code, and callbacks that declare their own parameter. A prompt's strings may still come as lists. */
  call<const P extends RequestParams, T>(
    params: P,
    fn: (params: P) => T,
    options?: CallOptions,
  ): Promise<CallResult<Awaited<T>>>
  call<T>(params: RequestParams, fn: (params: never) => T, options?: CallOptions): Promise<CallResult<Awaited<T>>> {
    const send = fn as (params: Json) => T
    if (!this.#instance.isOn) return callUntouched(params as Json, send)
    return this.#instance.callPath.call(params as Json, send, this.#defaults, options)
  }

  /** Like `fetch`, but it sends through `inner`. */
  wrapFetch(inner: typeof fetch): typeof fetch {
    aFunction(inner, 'the argument of wrapFetch')
    return this.#createFetch(inner, inner)
  }

  /** A view with these call options as defaults. The nearest setting wins. */
  with(options: CallOptions): GarnerView {
    return new GarnerView(this.#instance, mergeCallOptions(this.#defaults, options))
  }

  /** The plan for a request and its reasons, without calling or recording anything. */
  explain<const P extends RequestParams>(params: P & Resolved<P>, options?: CallOptions): Explanation<SentParams<P>>
  /** For generic code. A prompt's strings may still come back as lists. */
  explain<const P extends RequestParams>(params: P, options?: CallOptions): Explanation<P>
  explain(params: RequestParams, options?: CallOptions): Explanation {
    const instance = this.#instance
    const merged = mergeCallOptions(this.#defaults, options)
    if (!instance.isOn) return explainUntouched(params, 'Garner is turned off or closed.')
    try {
      const route = instance.router.detect(params, merged.provider)
      if (!route) return explainUntouched(params, 'The provider or the request format is unknown.')
      const manifest = instance.background.getManifest(route.provider, route.model)
      return explainPlan(instance.preparer.prepare(params as Json, route, manifest, merged))
    } catch (error) {
      return explainUntouched(params, `The request could not be read: ${describeError(error)}`)
    }
  }

  /** Does all background work that is due. Resolves to the number of events still unsent, and never rejects. */
  flush(timeoutMs?: number): Promise<number> {
    return this.#instance.flush(timeoutMs)
  }

  /** Resolves once stored manifests are loaded. Calls need not wait for it. */
  async ready(): Promise<void> {
    if (this.#instance.settings.enabled) await this.#instance.background.ready()
  }

  /** Flushes and releases everything. Later calls go out untouched. */
  close(): Promise<void> {
    return this.#instance.close()
  }

  #createFetch(inner: typeof fetch, identity: object): typeof fetch {
    const instance = this.#instance
    return async (...args) =>
      instance.isOn ? instance.callPath.fetch(args, inner, identity, this.#defaults) : inner(...args)
  }
}

/** Wraps vendor calls, and learns from their hashes how to make them cheaper. */
export class Garner extends GarnerView {
  /** Throws a `TypeError` that names a wrong option. */
  constructor(options: GarnerOptions = {}) {
    super(new Instance(resolveSettings(options, process.env)), {})
  }
}
