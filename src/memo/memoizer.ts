import { LRUCache } from 'lru-cache'
import { REPEATS_TO_NOTE } from '../protocol/event'
import type { Route } from '../routing/detect'
import type { Json } from '../util/json'
import { AnswerCache } from './answer-cache'
import { readAnswer } from './answers'
import { CallbackRegistry } from './callbacks'
import { AnswerHistory } from './history'
import { describeWire } from './key'
import type { MemoOptions } from './memoizable'
import {
  chooseSlot,
  computeFingerprint,
  digestMemoizable,
  findNominatedTtl,
  type MemoizableRequest,
  noteAnswer,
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
  private readonly callbacks = new CallbackRegistry()
  private readonly histories = new LRUCache<string, AnswerHistory>({ maxSize: MAX_HISTORIES, sizeCalculation: () => 1 })

  constructor(private readonly parts: MemoizerParts) {
    this.store = new MemoStore(parts.settings, parts.warn)
    this.answers = new AnswerCache(this.store, parts)
  }

  /** The entry point for `g.call`. It runs `send` at most once. */
  async throughCallback<T>(call: MemoCall, callback: object, send: Send<T>): Promise<MemoResult<T>> {
    const { parts, callbacks } = this
    const memoizable = parts.guard(() => this.identify(call, callback))
    if (!memoizable) return { response: await send(call), memoized: false }
    const sendAndNote = async (asked: MemoCall) => {
      const response = await send(asked)
      parts.guard(() => this.noteResult(memoizable, response))
      return response
    }
    const { slot, optedIn } = memoizable
    if (!slot) return { response: await sendAndNote({ ...call, memoizable }), memoized: false }
    const adapter = adaptCallbackResults<T>(() => !optedIn || callbacks.wantsResponse(memoizable.callback))
    return this.answers.serve({ ...call, memoizable, slot }, adapter, sendAndNote)
  }

  /** The entry point for `g.fetch`. It runs `send` at most once. */
  async throughFetch(
    call: MemoCall,
    { url, headers, signal }: { url: URL; headers: Headers; signal: AbortSignal | null | undefined },
    inner: object,
    send: Send<Response>,
  ): Promise<Response> {
    const isStream = STREAMING_PATH.test(url.pathname)
    const memoizable = isStream
      ? undefined
      : this.parts.guard(() => this.identify(call, inner, describeWire(url, headers)))
    if (!memoizable) return send(call)
    const { slot, isNominated } = memoizable
    // Reading a body twice is costly, so it is read here only if it may be stored or could end a nomination.
    if (!slot && !isNominated) return send({ ...call, memoizable })
    const adapter = adaptFetchResponses(url, signal)
    if (slot) return (await this.answers.serve({ ...call, memoizable, slot }, adapter, send)).response
    return (await this.answers.sendAndKeep({ ...call, memoizable }, adapter, send)).response
  }

  /** Undefined for a call that is never memoized. `wire` is what `fetch` adds to the key. */
  private identify(
    { params, route, options }: MemoCall,
    sender: object,
    wire?: unknown,
  ): MemoizableRequest | undefined {
    const { settings, hasher, getManifest } = this.parts
    if (!settings.memoizationEnabled || options.memoize === false || options.privacy === 'sensitive') return undefined
    const digest = route.provider === 'unknown' ? undefined : digestMemoizable(params, route, options.scope, hasher)
    if (!digest) return undefined
    const fingerprint = computeFingerprint(digest, route, wire, hasher)
    const history = this.histories.get(fingerprint) ?? new AnswerHistory()
    this.histories.set(fingerprint, history)
    const seconds = findNominatedTtl(getManifest(route.provider, route.model), fingerprint)
    // This process may get another answer than the others do, so sampling must not leave out its first calls.
    if (seconds !== undefined) history.calls = Math.max(history.calls, REPEATS_TO_NOTE.least)
    const memoizable: MemoizableRequest = {
      fingerprint,
      request: digest.hex,
      sampling: digest.sampling,
      linksOut: digest.linksOut,
      callback: this.callbacks.identify(sender, wire ? 'fetch' : 'callback', hasher),
      slot: undefined,
      isNominated: seconds !== undefined,
      optedIn: !!options.memoize,
      repeats: history.calls++,
      history,
      site: '',
    }
    memoizable.slot = chooseSlot(memoizable, options, seconds)
    return memoizable
  }

  private noteResult(memoizable: MemoizableRequest, result: unknown): void {
    const answer = readAnswer(result)
    this.callbacks.note(memoizable.callback, answer !== undefined)
    if (answer) noteAnswer(memoizable, answer, this.parts.hasher)
    else memoizable.history.noteOtherResult(memoizable.callback)
  }

  invalidate(params: Json, route: Route | undefined, { scope }: Pick<MemoOptions, 'scope'>): Promise<boolean> {
    const { hasher } = this.parts
    const digest = digestMemoizable(params, route, scope, hasher)
    if (!digest) return Promise.resolve(true)
    return this.store.invalidate(digest.hex, route && computeFingerprint(digest, route, undefined, hasher))
  }

  /** Answers on their way to the storage. */
  get pendingWork(): Promise<unknown>[] {
    return this.answers.pendingWork
  }
}
