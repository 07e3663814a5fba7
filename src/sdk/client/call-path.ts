import { isCountedAbove, markAsCounted } from '../../core/util/fetch-chain'
import { attempt } from '../../core/util/guard'
import type { Json } from '../../core/util/json'
import { remember } from '../../core/util/recall'
import type { Route } from '../../vendors/routing/detect'
import type { Router } from '../../vendors/routing/router'
import type { OpenStreams } from '../../vendors/streams/open-streams'
import type { KeepWarm } from '../keep-warm'
import { NEEDS_FUNCTION } from '../keep-warm/candidates'
import { pingThroughCallback, pingThroughFetch } from '../keep-warm/ping'
import type { Memoizer } from '../memo/memoizer'
import {
  type CallOptions,
  type CheckedOptions,
  inheritOptions,
  mergeCallOptions,
  readCallOptions,
} from '../options/call-options'
import type { SiteOptions } from '../options/sites'
import { runInSpan } from '../otel/call-span'
import type { Shared } from '../shared'
import type { Stagger } from '../stagger'
import { OWN_REQUEST } from '../thinking/choose-rewrites'
import type { CallRecorder } from './call-recorder'
import { bindToCall, type CallOwner, findEnclosingCall } from './enclosing-call'
import { type FetchArguments, withRequestOptions } from './fetch-arguments'
import { allowSignedEdits, type FetchRequest, isSidePath, readFetchRequest, takeCallArguments } from './fetch-request'
import { InFlightRequest } from './in-flight'
import type { OpenCalls } from './open-calls'
import type { PlannedRequest, Planner } from './request-planner'
import type { Retry, SafetyNet } from './safety-net'
import {
  readFailedResponse,
  relayForEnclosingCall,
  type Sender,
  sendThroughCallback,
  sendThroughFetch,
} from './senders'
import type { SideRequests } from './side-requests'
import type { AnyCall, Call, CallResult } from './types'

/** The objects that carry out the steps, in the order in which a call meets them. */
interface Steps {
  openCalls: OpenCalls
  sites: SiteOptions
  router: Router
  sideRequests: SideRequests
  keepWarm: KeepWarm
  memoizer: Memoizer
  stagger: Stagger
  planner: Planner
  safetyNet: SafetyNet
  openStreams: OpenStreams
  recorder: CallRecorder
}

/**
 * The path of one call, from the caller's params to its event:
 *
 *     detect → look up → hold → plan → send → retry → watch → record
 *
 * `call` and `fetch` are the two ways in. Each does the first two steps, and both go on to `send`. Every step of
 * Garner's own runs under `guard`, so if one fails, the caller gets what they would have got without Garner.
 */
export class CallPath implements CallOwner {
  private isClosed = false

  constructor(
    private readonly steps: Steps,
    private readonly shared: Shared,
  ) {}

  /** The way in for `g.call`. */
  async call<T>(
    params: Json,
    callback: (params: Json) => T,
    defaults: CheckedOptions,
    given: CallOptions | undefined,
  ): Promise<CallResult<Awaited<T>>> {
    const { guard, warn } = this.shared
    const { openCalls, sites, router, sideRequests, keepWarm, memoizer } = this.steps
    // One `g.call` may run inside another's callback, on the same request. Only one of them counts it.
    const outer = findEnclosingCall(this)?.inFlight
    if (outer && outer.request === params) {
      if (outer.isPlanned) return callUntouched(params, callback)
      outer.cancel()
    }
    const options = guard(() => sites.apply(params, readCallOptions(defaults, given, warn)))
    if (!options || (this.isClosed && !this.needsForm(params, options))) return callUntouched(params, callback)
    const sender = sendThroughCallback(callback, this, options)

    // 1. Detect the provider, the model and the format.
    const route = guard(() => {
      const found = router.detect(params, options.provider)
      router.warnIfUnknown(found, params)
      return found
    })
    if (!route) {
      // The format is unknown, so the call gets no markers. It is still counted.
      const kept = guard(() => sideRequests.editParams(params, options)) ?? params
      const response = await openCalls.track(this.send({ params: kept, route, options, isSdkParams: true }, sender))
      return { response, memoized: false }
    }
    if (guard(() => keepWarm.isOwnPing(params, route))) return callUntouched(params, callback)
    if (options.keepWarm === true) warn('keepWarm', NEEDS_FUNCTION)
    const sendPing = bindToCall(this, options, pingThroughCallback(options))

    // 2. Look up a memoized answer. A hit ends the call here.
    return this.trace({ params, route, options, isSdkParams: true, sendPing }, (call) =>
      memoizer.throughCallback(call, callback, (miss) => this.send(miss, sender)),
    )
  }

  /** The way in for `g.fetch`. Automatically memoized answers are shared only between requests with one `identity`. */
  async fetch(given: FetchArguments, inner: typeof fetch, identity: object, defaults: CheckedOptions) {
    const { guard, warn } = this.shared
    const { openCalls, sites, router, sideRequests, keepWarm, memoizer } = this.steps
    const isAfterClose = this.isClosed

    // The caller may reuse its arguments once this returns, so they are copied or passed on before any `await`.
    const original = takeCallArguments(given)
    if (!original) return inner(...given)
    const reading = readFetchRequest(original)
    const request = reading instanceof Promise ? await openCalls.track(reading) : reading
    if (!request || isCountedAbove(request.text)) return inner(...original)
    const sendCounted = markAsCounted(inner)

    // A request that is made inside a `g.call`'s callback inherits that call's options.
    const enclosing = findEnclosingCall(this)
    const own = enclosing ? inheritOptions(enclosing.options, defaults) : defaults
    const options = guard(() => sites.apply(request.body, own, request.url))
    if (!options) return inner(...original)
    const outer = enclosing?.inFlight
    if (isSidePath(request.url.pathname)) {
      // A token count or a batch is no call, but it must carry the same rewrites as its conversation.
      const edited = guard(() => sideRequests.editFetch(request, options, outer))
      return edited ? sendCounted(...edited) : inner(...original)
    }
    if (isAfterClose && !this.needsForm(request.body, options, request.url)) return inner(...original)

    // 1. Detect the provider, the model and the format.
    const route = guard(() => router.detect(request.body, options.provider, request.url))
    if (!route || guard(() => keepWarm.isOwnPing(request.body, route))) return inner(...original)
    // Inside a `g.call`'s callback, this may be the request that the call has already planned. It must count only once.
    if (outer?.isPlanned && !outer.isRelayed) return relayForEnclosingCall(outer, () => sendCounted(...original), guard)
    if (outer && !outer.isPlanned) outer.cancel()
    router.warnIfUnknown(route, request.body)
    const sendable = request.isEditable ? request : await openCalls.track(allowSignedEdits(request, inner, warn))
    const sender = sendThroughFetch(sendCounted, sendable, guard)
    const sendPing = guard(() => choosePingSender(sendCounted, original, request, options))

    // 2. Look up a memoized answer. A hit ends the call here. A signed request has a timestamp, so it never repeats.
    return this.trace({ params: request.body, route, options, isSdkParams: false, sendPing }, (call) =>
      request.isEditable
        ? memoizer.throughFetch(call, request, identity, (miss) => this.send(miss, sender))
        : this.send(call, sender, sendable.isEditable ? undefined : { attempt: OWN_REQUEST, count: 0 }),
    )
  }

  /** The request has no options of its own, so it may be edited only as far as its call may. */
  takeRequest(args: FetchArguments, inner: typeof fetch, { rewrite, reorderSystem, callerMarkers }: CheckedOptions) {
    return this.fetch(args, inner, inner, mergeCallOptions({}, { rewrite, reorderSystem, callerMarkers }))
  }

  /** From now on, takes only the calls that would break without Garner, such as the next step of a rewritten tool loop. */
  close(): void {
    this.isClosed = true
  }

  private needsForm(params: Json, options: CheckedOptions, url?: URL): boolean {
    return this.shared.guard(() => this.steps.sideRequests.needsForm(params, options, url)) ?? false
  }

  /** Sends one request to the vendor, and another only if the vendor refuses an edit of Garner's. */
  private async send<T>(call: AnyCall, sender: Sender<T>, retry?: Retry): Promise<Awaited<T>> {
    const { guard } = this.shared
    const { planner } = this.steps

    // 3. With `stagger`, hold the call while another writes its prefix. A call inside a callback is never held, since
    // the writer may be the very call that is waiting for it.
    const mayWait = hasRoute(call) && !retry && !findEnclosingCall(this)?.inFlight
    const held = mayWait ? guard(() => planner.hold(call, sender)) : undefined
    if (held) return await this.send(await held, sender)

    // 4. Plan markers and rewrites, and write them into a copy. A call that can't be planned goes out as it is.
    // One that was aborted while held never reaches the vendor, so it is not planned, or it would count as a failed write.
    const isAbandoned = call.hold && sender.signal?.aborted
    const planned = hasRoute(call) && !isAbandoned ? guard(() => planner.plan(call, retry?.attempt)) : undefined
    const getOriginalCall = keepForRetry(call, planned)
    const inFlight = this.follow(call, planned, retry, getOriginalCall)

    // 5. Send it.
    let response: Awaited<T>
    try {
      response = await sender.send(inFlight)
    } catch (error) {
      // 6. Retry if the vendor blames an edit. An SDK throws the refusal, and `fetch` gives it as a response.
      const next = await inFlight.handleFailure(error)
      if (!next) throw error
      return await this.send(getOriginalCall(), sender, next)
    }
    if (guard(() => sender.isFailure(response))) {
      const next = await inFlight.handleFailure(await readFailedResponse(response as Response))
      return next ? await this.send(getOriginalCall(), sender, next) : response
    }
    retry?.onSuccess?.()

    // 7. Watch the answer, or its stream as the caller reads it, for the usage.
    return sender.watch(inFlight, response)
  }

  /** A method of its own, so that an open stream does not keep the sender and its copy of the body in memory. */
  private follow(
    call: AnyCall,
    planned: PlannedRequest | undefined,
    retry: Retry | undefined,
    getOriginalCall: () => AnyCall,
  ) {
    const { guard } = this.shared
    const { router, stagger, safetyNet, openStreams, recorder } = this.steps
    return new InFlightRequest(call, planned, {
      guard,
      now: this.shared.settings.now,
      openStreams,
      stagger,
      onAnswer: (answer) => router.noteAnswer(call.route, answer),
      findRetry: (error, mayRetry) =>
        planned && safetyNet.findRetry({ ...planned, call: getOriginalCall() as Call }, retry, error, mayRetry),
      // 8. Record the call's event once its answer has ended, which for a stream is after this function returns.
      onEnd: (outcome) => recorder.recordRequest(call, planned, outcome),
    })
  }

  /** Runs the rest of a call in its OpenTelemetry span, and makes `close` wait for it. */
  private trace<T>(call: Call, work: (call: Call) => Promise<T>): Promise<T> {
    const traced = runInSpan(call.route, call.options.tags, this.shared.guard, (span) =>
      work(span ? { ...call, span } : call),
    )
    return this.steps.openCalls.track(traced)
  }
}

/** What `g.call` does where Garner stays out of the way. */
export async function callUntouched<T>(params: Json, send: (params: Json) => T): Promise<CallResult<Awaited<T>>> {
  return { response: await send(params), memoized: false }
}

/** `keepWarm: true` sends pings the way that the request itself went. */
function choosePingSender(inner: typeof fetch, args: FetchArguments, request: FetchRequest, options: CheckedOptions) {
  if (options.keepWarm !== true || !request.isEditable) return pingThroughCallback(options)
  const [input, init] = args
  return pingThroughFetch(withRequestOptions(inner, input), request.url, request.headers, init)
}

/** A retry is built from the caller's params, which the caller may have edited by then. This gives them as they were. */
function keepForRetry(call: AnyCall, planned: PlannedRequest | undefined): () => AnyCall {
  const mayRetry = planned && (planned.request !== call.params || planned.prepared.thoughts?.carried)
  const recall = mayRetry && call.isSdkParams ? attempt(() => remember(call.params)) : undefined
  return () => (recall ? { ...call, params: attempt(recall) ?? call.params } : call)
}

const hasRoute = (call: AnyCall): call is Call<Route> => call.route !== undefined
