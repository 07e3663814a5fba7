import { LRUCache } from 'lru-cache'
import { readAnswer } from '../../memo/answers'
import { Classes } from '../../memo/classes'
import { decode, encode } from '../../memo/codec'
import type { Entry } from '../../memo/entry'
import { wireOf } from '../../memo/key'
import { MemoStore } from '../../memo/store'
import { snapshotOf } from '../../memo/values'
import { REPEATS_TO_NOTE } from '../../protocol/event'
import type { Route } from '../../providers/detect'
import type { Json } from '../../providers/json'
import type { CallResult } from '../call'
import type { CallOptions } from '../call-options'
import type { Context } from '../context'
import type { Call } from '../flight'
import { describeError } from '../warnings'
import { Callbacks } from './callbacks'
import { History } from './history'
import { hitEvent } from './hit-event'
import { asGiven, type Captured, type Medium, overHttp } from './media'
import { SharedCalls } from './shared-calls'
import { chooseSlot, digestOf, fingerprintOf, nominatedSeconds, noteAnswer, type Sighting, type Slot } from './sighting'

const MAX_COUNTED = 10_000

const STREAMING_PATH = /(:stream\w+|-stream)$/

type SightedCall = Call & { sighting: Sighting }
type MemoizedCall = SightedCall & { slot: Slot }
type Send<T> = (call: Call) => Promise<T>

const isWithdrawn = ({ optedIn, history }: Sighting) => !optedIn && history.answersDiffer

/** Answers exact repeats from the store, and lets identical calls in flight share one vendor call. */
export class Memoizer {
  readonly store: MemoStore
  private readonly callbacks = new Callbacks()
  private readonly classes = new Classes()
  private readonly shared = new SharedCalls()
  private readonly captures = new Set<Promise<void>>()
  private readonly histories = new LRUCache<string, History>({ maxSize: MAX_COUNTED, sizeCalculation: () => 1 })

  constructor(private readonly context: Context) {
    const {
      memoizationMaxEntries: maxEntries,
      memoStorage: storage,
      memoStorageTimeout: deadlineMs,
      now,
    } = context.settings
    const onFailure = (error: unknown) =>
      context.warn('memo store', `memoStorage failed, which counts as a miss: ${describeError(error)}`)
    this.store = new MemoStore({ maxEntries, storage, deadlineMs, now, onFailure })
  }

  /** The entry point for `g.call`. It runs `send` at most once. */
  async throughCallback<T>(call: Call, callback: object, send: Send<T>): Promise<CallResult<T>> {
    const { context, callbacks } = this
    const sighting = context.guarded(() => this.sight(call, callback))
    if (!sighting) return { response: await send(call), memoized: false }
    const sendAndNote = async (asked: Call) => {
      const response = await send(asked)
      context.guarded(() => this.noteResult(sighting, response))
      return response
    }
    const { slot, optedIn } = sighting
    if (!slot) return { response: await sendAndNote({ ...call, sighting }), memoized: false }
    const medium = asGiven<T>(() => !optedIn || callbacks.wantsResponse(sighting.callback))
    return this.serve({ ...call, sighting, slot }, medium, sendAndNote)
  }

  /** The entry point for `g.fetch`. It runs `send` at most once. */
  async throughFetch(
    call: Call,
    {
      url,
      headers,
      signal,
      inner,
    }: { url: URL; headers: Headers; signal: AbortSignal | null | undefined; inner: object },
    send: Send<Response>,
  ): Promise<Response> {
    const isStream = STREAMING_PATH.test(url.pathname)
    const sighting = isStream ? undefined : this.context.guarded(() => this.sight(call, inner, wireOf(url, headers)))
    if (!sighting) return send(call)
    const { slot, isNominated } = sighting
    if (slot) return (await this.serve({ ...call, sighting, slot }, overHttp(url, signal), send)).response
    // Reading a body twice is costly, so an answer waits for its event to be noted, unless it could end a nomination.
    if (!isNominated) return send({ ...call, sighting })
    return (await this.ask({ ...call, sighting }, overHttp(url, signal), send)).response
  }

  /** Undefined for a call that is never memoized. `wire` is what `fetch` adds to the key. */
  private sight({ params, route, options }: Call, sender: object, wire?: unknown): Sighting | undefined {
    const { settings, preparer, background } = this.context
    if (!settings.memoizationEnabled || options.memoize === false || options.privacy === 'sensitive') return undefined
    const digest = route.provider === 'unknown' ? undefined : digestOf(params, route, options.scope, preparer.hasher)
    if (!digest) return undefined
    const fingerprint = fingerprintOf(digest, route, wire, preparer.hasher)
    const history = this.histories.get(fingerprint) ?? new History()
    this.histories.set(fingerprint, history)
    const seconds = nominatedSeconds(background.manifestFor(route.provider, route.model), fingerprint)
    // This process may get another answer than the others do, so sampling must not leave out its first calls.
    if (seconds !== undefined) history.calls = Math.max(history.calls, REPEATS_TO_NOTE.least)
    const sighting: Sighting = {
      fingerprint,
      request: digest.hex,
      sampling: digest.sampling,
      linksOut: digest.linksOut,
      callback: this.callbacks.identify(sender, wire ? 'fetch' : 'callback', preparer.hasher),
      slot: undefined,
      isNominated: seconds !== undefined,
      optedIn: !!options.memoize,
      repeats: history.calls++,
      history,
      site: '',
    }
    sighting.slot = chooseSlot(sighting, options, seconds)
    return sighting
  }

  private noteResult(sighting: Sighting, result: unknown): void {
    const answer = readAnswer(result)
    this.callbacks.note(sighting.callback, answer !== undefined)
    if (answer) noteAnswer(sighting, answer, this.context.preparer.hasher)
    else sighting.history.noteOtherResult(sighting.callback)
  }

  /** Serves the call from the store, or from an identical one in flight, or else by `send`. */
  private async serve<T>(given: MemoizedCall, medium: Medium<T>, send: Send<T>): Promise<CallResult<T>> {
    const { context, store } = this
    const { key } = given.slot
    const hitFrom = (entry: Entry | undefined) => entry && context.guarded(() => this.hit(given, entry, medium))
    // The caller may reuse its objects while this call waits, which it could not have done to an immediate one.
    const setAside = () => ({ ...given, params: context.guarded(() => snapshotOf(given.params)) ?? given.params })
    if (!context.guarded(medium.takesStored)) return { response: await send(given), memoized: false }
    const hitInMemory = () => hitFrom(context.guarded(() => store.inMemory(key)))
    const held = hitInMemory()
    if (held) return held

    const { generation } = store
    const earlier = this.shared.get(key)
    if (earlier?.generation === generation) {
      const call = earlier.isSending ? given : setAside()
      if (!earlier.isSending) await this.shared.waitFor(key, earlier, medium.signal)
      const hit = medium.signal?.aborted ? undefined : hitInMemory()
      return hit ?? this.ask(call, medium, send)
    }

    const own = this.shared.open(key, generation)
    const found = given.sighting.optedIn ? context.guarded(() => store.inStorage(key)) : undefined
    const call = found instanceof Promise ? setAside() : given
    const stored = hitFrom(found instanceof Promise ? await found : found)
    if (stored) {
      own.finish()
      return stored
    }
    own.isSending = true
    const result = this.ask(call, medium, send, own.finish)
    own.isSending = false
    return result
  }

  invalidate(params: Json, route: Route | undefined, { scope }: CallOptions): Promise<boolean> {
    const { hasher } = this.context.preparer
    const digest = digestOf(params, route, scope, hasher)
    if (!digest) return Promise.resolve(true)
    return this.store.invalidate(digest.hex, route && fingerprintOf(digest, route, undefined, hasher))
  }

  /** Answers on their way to the storage. */
  get pendingWork(): Promise<unknown>[] {
    const { store } = this
    return [
      ...store.pendingWrites,
      ...[...this.captures].map((kept) => kept.then(() => Promise.allSettled(store.pendingWrites))),
    ]
  }

  /** Calls the vendor, and keeps the answer. `finish` runs once it is kept, or known not to be. */
  private async ask<T>(call: SightedCall, medium: Medium<T>, send: Send<T>, finish = () => {}) {
    const { context } = this
    const { generation } = this.store
    const keep = (captured: Captured | undefined) => {
      if (captured) context.guarded(() => this.keep(call, captured, generation))
      finish()
    }
    let response: T
    try {
      response = await send(call)
    } catch (error) {
      finish()
      throw error
    }
    const captured = context.guarded(() => medium.capture(response))
    if (captured instanceof Promise) {
      const kept: Promise<void> = captured.then(keep).finally(() => this.captures.delete(kept))
      this.captures.add(kept)
    } else keep(captured)
    return { response, memoized: false }
  }

  private keep({ params, route, options, sighting }: SightedCall, { value, response }: Captured, generation: number) {
    const { fingerprint, request, slot, optedIn, site } = sighting
    const { settings, preparer } = this.context
    const answer = readAnswer(response)
    if (answer) noteAnswer(sighting, answer, preparer.hasher)
    if (!slot || !answer?.isWhole || isWithdrawn(sighting) || generation !== this.store.generation) return
    // An SDK may read the request late. If it was edited meanwhile, this may be the answer to another question.
    if (digestOf(params, route, options.scope, preparer.hasher)?.hex !== request) return
    const body = encode(value, this.classes)
    if (body === undefined) return
    const storedAt = settings.now()
    const usage = route.adapter.readUsage(response)
    const expiresAt = storedAt + slot.ttlSeconds * 1000
    const entry = { fingerprint, request, storedAt, expiresAt, callsTools: answer.callsTools, site, usage, body }
    // No other process can tell whether its callback is this one, so a nominated answer stays in memory.
    if (optedIn) this.store.put(entry)
    else this.store.hold(slot.key, entry)
  }

  /** Each reader applies its own terms, which may be stricter than the writer's. */
  private hit<T>(call: MemoizedCall, entry: Entry, medium: Medium<T>): CallResult<T> | undefined {
    const { settings, background } = this.context
    const { ttlSeconds } = call.slot
    const now = settings.now()
    const isFresh = now < entry.expiresAt && Math.abs(now - entry.storedAt) < ttlSeconds * 1000
    const value = isFresh && !isWithdrawn(call.sighting) ? decode(entry.body, this.classes) : undefined
    if (value === undefined) return undefined
    const response = medium.revive(value)
    // Hits are not learned from, so the next miss has to show that the request is still in use.
    call.sighting.history.calls = REPEATS_TO_NOTE.least
    const version = background.manifestFor(call.route.provider, call.route.model)?.manifest_version ?? null
    const event = () => hitEvent(call, entry, version, now)
    background.record(event, 'hit')
    call.span?.end(event)
    return { response, memoized: true }
  }
}
