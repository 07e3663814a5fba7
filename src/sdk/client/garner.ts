import type { AccountApi, ManifestApi, OptimizationApi, TelemetryApi } from '../../core/protocol/management'
import { GlobalFetch } from '../../core/util/fetch-chain'
import { isPlainObject, type Json } from '../../core/util/json'
import { describeError } from '../../core/util/warnings'
import { explainPings } from '../keep-warm/candidates'
import { type CallOptions, type CheckedOptions, mergeCallOptions } from '../options/call-options'
import { aFunction } from '../options/checks'
import { type GarnerOptions, resolveSettings } from '../options/garner-options'
import { callUntouched } from './call-path'
import { type Explanation, explainPlan, explainUntouched } from './explain'
import { Instance } from './instance'
import type { PingParams, Resolved, SentParams } from './sent-params'
import type { CallResult } from './types'

/** Any value. Listing a mutable array here stops TypeScript from inferring `readonly`, which vendors' types refuse. */
type Inline = NonNullable<unknown> | null | undefined | Inline[] | { [key: string]: Inline }

/** The params of a vendor call. When they are written inline, they keep literal types such as `role: 'user'`. */
export type RequestParams = object | { [key: string]: Inline }

/** Drops memoized answers. This process stops serving them at once, even if `memoStorage` fails to drop its copies. */
export interface MemoApi {
  /**
   * Drops the answers to one request, given the `scope` that it was called with. Resolves to false if the store failed.
   * @example await g.memo.invalidate(params, { scope: tenantId })
   */
  invalidate(params: RequestParams, options?: CallOptions): Promise<boolean>
  /** Drops every answer. Resolves to false if `memoStorage` failed, or has no `clear` method. */
  clear(): Promise<boolean>
}

/** A Garner with default call options. Every view shares the state of the Garner that it came from. */
export class GarnerView {
  /** Reads the account and manages its API keys. */
  readonly account: AccountApi
  /** Reads and pins manifests, which hold what Garner has learned about each model's traffic. */
  readonly manifest: ManifestApi
  /** Runs the optimizer and reads its results. */
  readonly optimization: OptimizationApi
  /** Reports spend, savings and findings. */
  readonly telemetry: TelemetryApi
  /** Drops memoized answers. */
  readonly memo: MemoApi
  /**
   * A `fetch` that does what `call` does, for frameworks that hide the vendor call. Other requests pass through.
   * @example const anthropic = createAnthropic({ fetch: g.fetch })
   */
  readonly fetch: typeof fetch
  readonly #instance: Instance
  readonly #defaults: CheckedOptions
  readonly #globalFetch: GlobalFetch

  /** @internal */
  constructor(instance: Instance, defaults: CheckedOptions, parentFetch?: GlobalFetch) {
    this.#instance = instance
    this.#defaults = defaults
    this.#globalFetch = new GlobalFetch(parentFetch)
    this.fetch = this.#createFetch((args) => this.#globalFetch.find(args), globalThis.fetch)
    this.memo = {
      async invalidate(params, options) {
        const own = mergeCallOptions(defaults, options)
        if (!isPlainObject(params))
          throw new TypeError('Garner: the first argument of memo.invalidate must be a request')
        const merged = instance.sites.apply(params, own)
        return instance.memoizer.invalidate(params, instance.router.detect(params, merged.provider), merged)
      },
      clear: () => instance.memoizer.store.clear(),
    }
    const { management } = instance.background
    this.account = management.account
    this.manifest = management.manifest
    this.optimization = management.optimization
    this.telemetry = instance.changes?.extend(management.telemetry) ?? management.telemetry
  }

  /**
   * Calls `fn` with a copy of `params` that is cheaper to send. If anything in Garner fails, `fn` gets `params` itself.
   * `fn` does not run on a memoized hit, and runs again if the vendor refuses one of Garner's edits.
   * @example
   * const { response } = await g.call(
   *   { model: 'claude-sonnet-5-5', max_tokens: 1024, messages: [{ role: 'user', content: 'Hello' }] },
   *   (params) => anthropic.messages.create(params),
   * )
   */
  call<const P extends RequestParams, T>(
    params: P & Resolved<P>,
    fn: (params: SentParams<P>) => T,
    options?: CallOptions<PingParams<SentParams<P>>>,
  ): Promise<CallResult<Awaited<T>>>
  /** For generic code, and callbacks that declare their own parameter. A prompt's strings may still come as lists. */
  call<const P extends RequestParams, T>(
    params: P,
    fn: (params: P) => T,
    options?: CallOptions<PingParams<P>>,
  ): Promise<CallResult<Awaited<T>>>
  call<T>(params: RequestParams, fn: (params: never) => T, options?: CallOptions): Promise<CallResult<Awaited<T>>> {
    const send = fn as (params: Json) => T
    if (!this.#instance.takesCalls) return callUntouched(params as Json, send)
    return this.#instance.callPath.call(params as Json, send, this.#defaults, options)
  }

  /**
   * Returns a function like `g.fetch` that sends its requests through `inner`, in place of the global `fetch`.
   * @example const openai = new OpenAI({ fetch: g.wrapFetch(proxiedFetch) })
   */
  wrapFetch(inner: typeof fetch): typeof fetch {
    aFunction(inner, 'the argument of wrapFetch')
    return this.#createFetch(() => inner, inner)
  }

  /**
   * Returns a view that has these call options as defaults. A call's own options override them, tag by tag.
   * @example const search = g.with({ tags: { team: 'search' } })
   */
  with(options: CallOptions): GarnerView {
    return new GarnerView(this.#instance, mergeCallOptions(this.#defaults, options), this.#globalFetch)
  }

  /**
   * Returns the request that `call` would send, with its markers and the reasons. It calls and records nothing.
   * @example const { markers, reasons } = g.explain(params)
   */
  explain<const P extends RequestParams>(params: P & Resolved<P>, options?: CallOptions): Explanation<SentParams<P>>
  /** For generic code. A prompt's strings may still come back as lists. */
  explain<const P extends RequestParams>(params: P, options?: CallOptions): Explanation<P>
  explain(params: RequestParams, options?: CallOptions): Explanation {
    const instance = this.#instance
    const own = mergeCallOptions(this.#defaults, options)
    if (!instance.isOn) return explainUntouched(params, 'Garner is turned off or closed.')
    try {
      const merged = instance.sites.apply(params, own)
      const route = instance.router.detect(params, merged.provider)
      if (!route) return explainUntouched(params, 'The provider or the request format is unknown.')
      const manifest = instance.background.getManifest(route.provider, route.model)
      const prepared = instance.preparer.prepare(params as Json, route, manifest, merged)
      return explainPlan(prepared, merged.keepWarm ? explainPings(prepared, merged) : [])
    } catch (error) {
      return explainUntouched(params, `The request could not be read: ${describeError(error)}`)
    }
  }

  /**
   * Does the background work that is due: it sends pings, stores and sends events, runs the embedded optimizer and
   * refreshes manifests. It waits at most `timeoutMs` (default 30000), resolves to the number of unsent events, and never
   * rejects. It skips a server that has just hung, for up to 10 seconds, unless you pass a `timeoutMs` of 10000 or more.
   * @example await g.flush(2000) // before a serverless handler returns
   */
  flush(timeoutMs?: number): Promise<number> {
    return this.#instance.flush(timeoutMs)
  }

  /**
   * Loads the stored manifests, and fetches the account's from a server, for which it waits two seconds at most. It never
   * rejects, and costs nothing once it has succeeded. Calls need not wait for it.
   * @example await g.ready() // first in a serverless handler
   */
  async ready(): Promise<void> {
    if (this.#instance.settings.enabled) await this.#instance.background.ready()
  }

  /**
   * Ends all pings, waits up to 15 seconds for calls that are under way, flushes, then releases the file, timers and
   * listeners. Later calls go out untouched, but a conversation that Garner has rewritten keeps its form.
   * Inside a callback it resolves after a flush, and closing ends after the call.
   * @example await g.close() // when the application shuts down
   */
  close(): Promise<void> {
    return this.#instance.close()
  }

  #createFetch(findInner: (args: Parameters<typeof fetch>) => typeof fetch, identity: object): typeof fetch {
    const instance = this.#instance
    return async (...args) =>
      instance.takesCalls
        ? instance.callPath.fetch(args, findInner(args), identity, this.#defaults)
        : findInner(args)(...args)
  }
}

/**
 * Wraps vendor calls, and learns from their hashes how to make them cheaper. Create one and share it in the process.
 * @example
 * const g = new Garner()
 * const { response } = await g.call({ model: 'gpt-6.2-sol', input: 'Hello' }, (p) => openai.responses.create(p))
 */
export class Garner extends GarnerView {
  /** Throws a `TypeError` that names a wrong option. */
  constructor(options: GarnerOptions = {}) {
    super(new Instance(resolveSettings(options, process.env)), {})
  }
}
