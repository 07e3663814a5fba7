import type { AccountApi, ManifestApi, OptimizationApi, TelemetryApi } from '../protocol/management'
import { isPlain, type Json } from '../providers/json'
import { type CallResult, callThrough } from './call'
import { type CallOptions, type CheckedOptions, mergeCallOptions } from './call-options'
import { aFunction } from './checks'
import { Context } from './context'
import { type Explanation, explained, leftAlone } from './explain'
import { fetchThrough } from './fetch'
import { type GarnerOptions, settle } from './options'
import { routeOf } from './route'
import type { Resolved, SentParams } from './sent-params'
import { describeError } from './warnings'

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

/** A Garner with default call options. Every view shares the state of the Garner that it came from. */
export class GarnerView {
  readonly account: AccountApi
  readonly manifest: ManifestApi
  readonly optimization: OptimizationApi
  readonly telemetry: TelemetryApi
  readonly memo: MemoApi
  /** The same pipeline as a `fetch` function, for frameworks that hide the vendor call. */
  readonly fetch: typeof fetch
  readonly #context: Context
  readonly #defaults: CheckedOptions

  /** @internal */
  constructor(context: Context, defaults: CheckedOptions) {
    this.#context = context
    this.#defaults = defaults
    // A `fetch` that is installed later is honoured, unless it is this very one.
    const platformFetch = globalThis.fetch
    const sendGlobally: typeof fetch = (...args) =>
      (globalThis.fetch === this.fetch ? platformFetch : globalThis.fetch)(...args)
    this.fetch = fetchThrough(context, sendGlobally, defaults, platformFetch)
    this.memo = {
      async invalidate(params, options) {
        const merged = mergeCallOptions(defaults, options)
        if (!isPlain(params)) throw new TypeError('Garner: the first argument of memo.invalidate must be a request')
        return context.memoizer.invalidate(params, routeOf(context, params, merged), merged)
      },
      clear: () => context.memoizer.store.clear(),
    }
    const { management } = context.background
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
    return callThrough(this.#context, params as Json, fn as (params: Json) => T, this.#defaults, options)
  }

  /** Like `fetch`, but it sends through `inner`. */
  wrapFetch(inner: typeof fetch): typeof fetch {
    aFunction(inner, 'the argument of wrapFetch')
    return fetchThrough(this.#context, inner, this.#defaults)
  }

  /** A view with these call options as defaults. The nearest setting wins. */
  with(options: CallOptions): GarnerView {
    return new GarnerView(this.#context, mergeCallOptions(this.#defaults, options))
  }

  /** The plan for a request and its reasons, without calling or recording anything. */
  explain<const P extends RequestParams>(params: P & Resolved<P>, options?: CallOptions): Explanation<SentParams<P>>
  /** For generic code. A prompt's strings may still come back as lists. */
  explain<const P extends RequestParams>(params: P, options?: CallOptions): Explanation<P>
  explain(params: RequestParams, options?: CallOptions): Explanation {
    const context = this.#context
    const merged = mergeCallOptions(this.#defaults, options)
    if (!context.isOn) return leftAlone(params, 'Garner is turned off or closed.')
    try {
      const route = routeOf(context, params, merged)
      if (!route) return leftAlone(params, 'The provider or the request format is unknown.')
      const manifest = context.background.manifestFor(route.provider, route.model)
      return explained(context.preparer.prepare(params as Json, route, manifest, merged))
    } catch (error) {
      return leftAlone(params, `The request could not be read: ${describeError(error)}`)
    }
  }

  /** Does all background work that is due. Resolves to the number of events still unsent, and never rejects. */
  flush(timeoutMs?: number): Promise<number> {
    return this.#context.flush(timeoutMs)
  }

  /** Resolves once stored manifests are loaded. Calls need not wait for it. */
  async ready(): Promise<void> {
    if (this.#context.settings.enabled) await this.#context.background.ready()
  }

  /** Flushes and releases everything. Later calls go out untouched. */
  close(): Promise<void> {
    return this.#context.close()
  }
}

/** Wraps vendor calls, and learns from their hashes how to make them cheaper. */
export class Garner extends GarnerView {
  /** Throws a `TypeError` that names a wrong option. */
  constructor(options: GarnerOptions = {}) {
    super(new Context(settle(options, process.env)), {})
  }
}
