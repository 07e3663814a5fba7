import { LRUCache } from 'lru-cache'
import { REPEATS_TO_NOTE } from '../../core/protocol/event'
import type { CacheManifest } from '../../core/protocol/manifest'
import type { Json } from '../../core/util/json'
import type { Route } from '../../vendors/routing/detect'
import { AnswerCache } from './answer-cache'
import type { Answer } from './answers'
import { Backlog } from './backlog'
import { CallbackRegistry } from './callbacks'
import { AnswerHistory } from './history'
import { describeWire, digestRequest } from './key'
import type { MemoOptions } from './memoizable'
import {
  chooseSlot,
  computeFingerprint,
  digestMemoizable,
  findNominatedTtl,
  hasNominations,
  type IdentifiedRequest,
  isDeferred,
  type MemoizableRequest,
  noteAnswer,
  type RequestReading,
  readAnswerOnce,
  readMemoizable,
  toIdentified,
} from './memoizable'
import { adaptCallbackResults, adaptFetchResponses } from './response-adapters'
import { MemoStore } from './store'
import type { MemoCall, MemoizerParts, MemoResult, Send } from './types'

const MAX_HISTORIES = 10_000
/** Gemini and Bedrock ask for a stream in the URL, not in the body. */
const STREAMING_PATH = /(:stream\w+|-stream)$/

/**
 * Memoization answers an exact repeat of a request without calling the vendor. This class decides whether a call is
 * memoized, and `AnswerCache` then serves it. A call is memoized if its caller opts in with `memoize`, or if the
 * optimizer has nominated its fingerprint (nominate.ts) and this process has itself seen the same answer come back
 * several times (history.ts). Only opted-in answers go to the caller's `memoStorage` (stores/).
 */
export class Memoizer {
  readonly store: MemoStore
  private readonly answers: AnswerCache
  private readonly callbacks: CallbackRegistry
  private readonly backlog: Backlog
  private readonly histories = new LRUCache<string, AnswerHistory>({ maxSize: MAX_HISTORIES, sizeCalculation: () => 1 })

  constructor(private readonly parts: MemoizerParts) {
    this.store = new MemoStore(parts.settings, parts.warn)
    this.callbacks = new CallbackRegistry(parts.hasher)
    this.backlog = new Backlog(parts.guard)
    this.answers = new AnswerCache(this.store, parts)
  }

  /** The entry point for `g.call`. It runs `send` at most once. */
  async throughCallback<T>(call: MemoCall, callback: object, send: Send<T>): Promise<MemoResult<T>> {
    const { parts, callbacks } = this
    const memoizable = parts.guard(() => this.read(call, callback))
    if (!memoizable) return { response: await send(call), memoized: false }
    const note = (response: T) => {
      parts.guard(() => this.noteResult(memoizable, response))
      return response
    }
    if (isDeferred(memoizable) || !memoizable.slot)
      return { response: note(await send({ memoizable, ...call })), memoized: false }
    const { slot, optedIn } = memoizable
    const adapter = adaptCallbackResults<T>(() => {
      this.backlog.catchUp()
      return !optedIn || callbacks.wantsResponse(memoizable.callback)
    })
    return this.answers.serve({ ...call, memoizable, slot }, adapter, async (asked) => note(await send(asked)))
  }

  /** The entry point for `g.fetch`. It runs `send` at most once. */
  async throughFetch(
    call: MemoCall,
    { url, headers, signal }: { url: URL; headers: Headers; signal: AbortSignal | null | undefined },
    inner: object,
    send: Send<Response>,
  ): Promise<Response> {
    const isStream = STREAMING_PATH.test(url.pathname)
    const memoizable = isStream ? undefined : this.parts.guard(() => this.read(call, inner, describeWire(url, headers)))
    if (!memoizable) return send(call)
    // Reading a body twice is costly, so it is read here only if it may be stored or could end a nomination.
    if (isDeferred(memoizable) || (!memoizable.slot && !memoizable.isNominated)) return send({ memoizable, ...call })
    const { slot } = memoizable
    const adapter = adaptFetchResponses(url, signal)
    if (slot) return (await this.answers.serve({ ...call, memoizable, slot }, adapter, send)).response
    return (await this.answers.sendAndKeep({ ...call, memoizable }, adapter, send)).response
  }

  /** Undefined for a call that is never memoized. `wire` is what `fetch` adds to the key. */
  private read(call: MemoCall, sender: object, wire?: unknown): MemoizableRequest | undefined {
    const { settings, hasher, getManifest } = this.parts
    const { params, route, options } = call
    if (!settings.memoizationEnabled || options.memoize === false || options.privacy === 'sensitive') return undefined
    const reading = route.provider === 'unknown' ? undefined : readMemoizable(params, route, options.scope, hasher)
    if (!reading) return undefined
    const manifest = getManifest(route.provider, route.model)
    if (options.memoize || hasNominations(manifest)) {
      this.backlog.catchUp()
      return this.identify(call, reading, manifest, sender, wire)
    }
    let identified: IdentifiedRequest | undefined
    this.backlog.add(() => {
      identified = this.identify(call, reading, manifest, sender, wire)
    })
    const identify = () => {
      this.backlog.catchUp()
      return identified
    }
    return { site: '', lastRead: undefined, identify }
  }

  /** Finds a request's fingerprint, and counts the call in that fingerprint's history. */
  private identify(
    { route, options }: MemoCall,
    reading: RequestReading,
    manifest: CacheManifest | undefined,
    sender: object,
    wire: unknown,
  ): IdentifiedRequest {
    const { hasher, settings } = this.parts
    const request = digestRequest(reading, hasher)
    const fingerprint = computeFingerprint(request, route, wire, hasher)
    let history = this.histories.get(fingerprint)
    if (!history) {
      history = new AnswerHistory()
      this.histories.set(fingerprint, history)
    }
    const seconds = findNominatedTtl(manifest, fingerprint)
    const isServing = settings.mode !== 'observe'
    // This process may get another answer than the others do, so sampling must not leave out its first calls.
    if (seconds !== undefined) history.calls = Math.max(history.calls, REPEATS_TO_NOTE.least)
    const memoizable: IdentifiedRequest = {
      fingerprint,
      request,
      sampling: reading.sampling,
      linksOut: reading.linksOut,
      callback: this.callbacks.identify(sender, wire ? 'fetch' : 'callback'),
      slot: undefined,
      isNominated: isServing && seconds !== undefined,
      optedIn: !!options.memoize,
      repeats: history.calls++,
      history,
      site: '',
      lastRead: undefined,
    }
    if (isServing) memoizable.slot = chooseSlot(memoizable, options, seconds)
    return memoizable
  }

  private noteResult(memoizable: MemoizableRequest, result: unknown): void {
    const answer = readAnswerOnce(memoizable, result)
    this.backlog.add(() => this.addToHistory(toIdentified(memoizable), answer))
    if (!isDeferred(memoizable)) this.backlog.catchUp()
  }

  private addToHistory(memoizable: IdentifiedRequest | undefined, answer: Answer | undefined): void {
    if (!memoizable) return
    this.callbacks.note(memoizable.callback, answer !== undefined)
    if (answer) noteAnswer(memoizable, answer, this.parts.hasher)
    else memoizable.history.noteOtherResult(memoizable.callback)
  }

  invalidate(params: Json, route: Route | undefined, { scope }: Pick<MemoOptions, 'scope'>): Promise<boolean> {
    const { hasher } = this.parts
    const digest = digestMemoizable(params, route, scope, hasher)
    if (!digest) return Promise.resolve(true)
    return this.store.invalidate(digest, route && computeFingerprint(digest, route, undefined, hasher))
  }

  /** Answers on their way to the storage. */
  get pendingWork(): Promise<unknown>[] {
    return this.answers.pendingWork
  }
}
