import { REPEATS_TO_NOTE } from '../../core/protocol/event'
import type { CacheManifest } from '../../core/protocol/manifest'
import type { Guard } from '../../core/util/guard'
import type { Json } from '../../core/util/json'
import { createLru } from '../../core/util/lru'
import { isWorthTheRisk } from '../../learning/memo/nomination-rules'
import type { Route } from '../../vendors/routing/detect'
import type { CallRecorder } from '../client/call-recorder'
import type { FetchRequest } from '../client/fetch-request'
import type { Call, CallResult } from '../client/types'
import type { CheckedOptions } from '../options/call-options'
import type { Shared } from '../shared'
import { AnswerCache, type Send } from './answer-cache'
import { AnswerHistory, CallbackRegistry, type IdentifiedRequest, noteAnswer, type Slot } from './history'
import { describeWire, digestRequest } from './key'
import {
  computeFingerprint,
  digestMemoizable,
  MemoizableRequest,
  type RequestReading,
  readMemoizable,
} from './memoizable'
import { adaptCallbackResults, adaptFetchResponses } from './response-adapters'
import { MemoStore } from './store'

/** An hour catches most repeats, and bounds how stale an answer can be. */
const OPT_IN_SECONDS = 3600
const LONGEST_AUTOMATIC_SECONDS = 3600
const MAX_HISTORIES = 10_000
/** Gemini and Bedrock ask for a stream in the URL, not in the body. */
const STREAMING_PATH = /(:stream\w+|-stream)$/
/** Building any call's event empties the backlog, so only a burst of calls comes near this. */
const MAX_STEPS = 512

/** Bookkeeping that is put off to keep calls fast. Whoever reads its results calls `catchUp` first. */
class Backlog {
  private steps: (() => void)[] = []

  constructor(private readonly guard: Guard) {}

  add(step: () => void): void {
    if (this.steps.push(step) > MAX_STEPS) this.catchUp()
  }

  catchUp(): void {
    const { steps } = this
    if (steps.length === 0) return
    this.steps = []
    for (const step of steps) this.guard(step)
  }
}

const candidateTtls = new WeakMap<CacheManifest, Map<string, number>>()

const hasCandidates = (manifest: CacheManifest | undefined) =>
  manifest?.memoization.enabled === true && manifest.memoization.candidates.length > 0

function findCandidateTtl(manifest: CacheManifest | undefined, fingerprint: string): number | undefined {
  if (!manifest?.memoization.enabled) return undefined
  const { candidates, max_ttl_seconds } = manifest.memoization
  let seconds = candidateTtls.get(manifest)
  if (!seconds) {
    const worthwhile = candidates.filter((candidate) => isWorthTheRisk(candidate.estimated_savings_per_hit))
    seconds = new Map(worthwhile.map((candidate) => [candidate.fingerprint, candidate.ttl_seconds]))
    candidateTtls.set(manifest, seconds)
  }
  return Math.min(seconds.get(fingerprint) ?? 0, max_ttl_seconds, LONGEST_AUTOMATIC_SECONDS) || undefined
}

/** A candidate is memoized only once this process has seen the callback give the same answer several times. */
function chooseSlot(
  { fingerprint, sampling, linksOut, history, callback }: IdentifiedRequest,
  { memoize }: CheckedOptions,
  candidateTtl: number | undefined,
): Slot | undefined {
  if (memoize)
    return { key: fingerprint, ttlSeconds: (memoize === true ? undefined : memoize.ttlSeconds) ?? OPT_IN_SECONDS }
  if (candidateTtl === undefined || sampling === 'deliberate' || linksOut) return undefined
  const answer = history.findSteadyAnswerKey(callback)
  return answer === undefined ? undefined : { key: `${fingerprint}:${answer}`, ttlSeconds: candidateTtl }
}

/**
 * Memoization answers an exact repeat of a request without calling the vendor. This class decides whether a call is
 * memoized, and `AnswerCache` then serves it. A call is memoized if its caller opts in with `memoize`. It is memoized
 * automatically if the manifest lists its fingerprint as a candidate, and this process has itself seen the same answer
 * come back several times (history.ts). Only opted-in answers go to the caller's `memoStorage` (stores/).
 */
export class Memoizer {
  readonly store: MemoStore
  readonly answers: AnswerCache
  private readonly callbacks: CallbackRegistry
  private readonly backlog: Backlog
  private readonly histories = createLru<string, AnswerHistory>(MAX_HISTORIES)

  constructor(
    private readonly shared: Shared,
    recorder: CallRecorder,
  ) {
    this.store = new MemoStore(shared.settings, shared.warn)
    this.callbacks = new CallbackRegistry(shared.hasher)
    this.backlog = new Backlog(shared.guard)
    this.answers = new AnswerCache(this.store, shared, recorder)
  }

  /** The entry point for `g.call`. It runs `send` at most once. */
  async throughCallback<T>(call: Call, callback: object, send: Send<T>): Promise<CallResult<T>> {
    const { guard } = this.shared
    const memoizable = guard(() => this.read(call, callback))
    if (!memoizable) return { response: await send(call), memoized: false }
    call.memoizable = memoizable
    const note = (response: T) => {
      guard(() => this.noteResult(memoizable, response))
      return response
    }
    const { identified } = memoizable
    if (!identified?.slot) return { response: note(await send(call)), memoized: false }
    const adapter = adaptCallbackResults<T>(() => {
      this.backlog.catchUp()
      return !identified.optedIn || this.callbacks.wantsResponse(identified.callback)
    })
    return this.answers.serve(call, { identified, adapter, send: async (miss) => note(await send(miss)) })
  }

  /** The entry point for `g.fetch`. It runs `send` at most once. */
  async throughFetch(call: Call, { url, headers, signal }: FetchRequest, inner: object, send: Send<Response>) {
    if (!STREAMING_PATH.test(url.pathname))
      call.memoizable = this.shared.guard(() => this.read(call, inner, describeWire(url, headers)))
    const identified = call.memoizable?.identified
    // Reading a body twice is costly, so it is done only to store the answer, or to see whether a candidate's changed.
    if (!identified?.slot && !identified?.isCandidate) return send(call)
    return (await this.answers.serve(call, { identified, adapter: adaptFetchResponses(url, signal), send })).response
  }

  invalidate(params: Json, route: Route | undefined, { scope }: CheckedOptions): Promise<boolean> {
    const { hasher } = this.shared
    const digest = digestMemoizable(params, route, scope, hasher)
    if (!digest) return Promise.resolve(true)
    return this.store.invalidate(digest, route && computeFingerprint(digest, route, undefined, hasher))
  }

  /** Undefined for a call that is never memoized. `wire` is what `fetch` adds to the key. */
  private read(call: Call, sender: object, wire?: unknown): MemoizableRequest | undefined {
    const { settings, hasher, getManifest } = this.shared
    const { params, route, options } = call
    if (!settings.memoizationEnabled || options.memoize === false || options.privacy === 'sensitive') return undefined
    const reading = route.provider === 'unknown' ? undefined : readMemoizable(params, route, options.scope, hasher)
    if (!reading) return undefined
    const manifest = getManifest(route.provider, route.model)
    if (options.memoize || hasCandidates(manifest)) {
      this.backlog.catchUp()
      return new MemoizableRequest(this.identify(call, reading, manifest, sender, wire))
    }
    let identified: IdentifiedRequest | undefined
    this.backlog.add(() => {
      identified = this.identify(call, reading, manifest, sender, wire)
    })
    return new MemoizableRequest(undefined, () => {
      this.backlog.catchUp()
      return identified
    })
  }

  /** Finds a request's fingerprint, and counts the call in that fingerprint's history. */
  private identify(
    { route, options }: Call,
    reading: RequestReading,
    manifest: CacheManifest | undefined,
    sender: object,
    wire: unknown,
  ): IdentifiedRequest {
    const { hasher, settings } = this.shared
    const request = digestRequest(reading, hasher)
    const fingerprint = computeFingerprint(request, route, wire, hasher)
    let history = this.histories.get(fingerprint)
    if (!history) {
      history = new AnswerHistory()
      this.histories.set(fingerprint, history)
    }
    const seconds = findCandidateTtl(manifest, fingerprint)
    const isServing = settings.mode !== 'observe'
    // This process may get another answer than other workers do. This count keeps its events from being sampled out.
    if (seconds !== undefined) history.calls = Math.max(history.calls, REPEATS_TO_NOTE.least)
    const identified: IdentifiedRequest = {
      fingerprint,
      request,
      sampling: reading.sampling,
      linksOut: reading.linksOut,
      callback: this.callbacks.identify(sender, wire ? 'fetch' : 'callback'),
      slot: undefined,
      isCandidate: isServing && seconds !== undefined,
      optedIn: !!options.memoize,
      repeats: history.calls++,
      history,
    }
    if (isServing) identified.slot = chooseSlot(identified, options, seconds)
    return identified
  }

  /** Adds what the callback returned to the history. That waits in the backlog if the fingerprint does. */
  private noteResult(memoizable: MemoizableRequest, result: unknown): void {
    const answer = memoizable.readAnswer(result)
    this.backlog.add(() => {
      const identified = memoizable.identify()
      if (!identified) return
      this.callbacks.note(identified.callback, answer !== undefined)
      if (answer) noteAnswer(identified, answer, this.shared.hasher)
      else identified.history.noteOtherResult(identified.callback)
    })
    if (memoizable.identified) this.backlog.catchUp()
  }
}
