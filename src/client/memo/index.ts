import { LRUCache } from 'lru-cache'
import { readAnswer } from '../../memo/answers'
import { Classes } from '../../memo/classes'
import { decode, encode } from '../../memo/codec'
import { withDeadline } from '../../memo/deadline'
import type { Entry } from '../../memo/entry'
import { wireOf } from '../../memo/key'
import { MemoStore } from '../../memo/store'
import { snapshotOf } from '../../memo/values'
import { REPEATS_TO_NOTE } from '../../protocol/event'
import type { Route } from '../../providers/detect'
import type { Json } from '../../providers/json'
import type { CallResult } from '../call'
import type { Context } from '../context'
import type { Call } from '../flight'
import type { CallOptions } from '../options'
import { describeError } from '../warnings'
import { hitEvent } from './hit-event'
import { asGiven, Callbacks, type Captured, type Medium, overHttp } from './media'
import { digestOf, fingerprintOf, type History, type Sighting, ttlOf } from './sighting'

const MAX_COUNTED = 10_000
/** A call that waits for another can't see its own timeout, which is inside its callback. */
const SHARE_WAIT_MS = 60_000

const STREAMING_PATH = /(:stream\w+|-stream)$/

type MemoizedCall = Call & { sighting: Sighting }

/** A vendor call that identical ones wait for. */
interface Shared {
  done: Promise<void>
  generation: number
  /** Its callback is on the stack, so an identical call now comes from inside it. */
  isSending: boolean
}

const aborted = (signal: AbortSignal | null | undefined, until: AbortSignal) =>
  new Promise((resolve) => signal?.addEventListener('abort', resolve, { once: true, signal: until }))

/** Answers exact repeats from the store, and lets identical calls in flight share one vendor call. */
export class Memoizer {
  readonly store: MemoStore
  readonly callbacks = new Callbacks()
  private readonly classes = new Classes()
  private readonly shared = new Map<string, Shared>()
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
  async throughCallback<T>(call: Call, callback: object, send: (call: Call) => Promise<T>): Promise<CallResult<T>> {
    const sighting = this.context.guarded(() => this.sight(call))
    if (sighting?.ttlSeconds === undefined) return { response: await send({ ...call, sighting }), memoized: false }
    return this.serve(
      { ...call, sighting },
      asGiven<T>(() => this.callbacks.wantsResponse(callback)),
      send,
    )
  }

  /** The entry point for `g.fetch`. It runs `send` at most once. */
  async throughFetch(
    call: Call,
    { url, headers, signal }: { url: URL; headers: Headers; signal: AbortSignal | null | undefined; inner: object },
    send: (call: Call) => Promise<Response>,
  ): Promise<Response> {
    const isStream = STREAMING_PATH.test(url.pathname)
    const sighting = isStream ? undefined : this.context.guarded(() => this.sight(call, wireOf(url, headers)))
    if (sighting?.ttlSeconds === undefined) return send({ ...call, sighting })
    return (await this.serve({ ...call, sighting }, overHttp(url, signal), send)).response
  }

  /** Undefined for a call that is never memoized. `wire` is what `fetch` adds to the key. */
  sight({ params, route, options }: Call, wire?: unknown): Sighting | undefined {
    const { settings, preparer, background } = this.context
    if (!settings.memoizationEnabled || options.memoize === false || options.privacy === 'sensitive') return undefined
    const digest = digestOf(params, route, options.scope, preparer.hasher)
    if (!digest) return undefined
    const { hex: request, sampling, linksOut } = digest
    const fingerprint = fingerprintOf(digest, route, wire, preparer.hasher)
    const history = this.histories.get(fingerprint) ?? { calls: 0 }
    this.histories.set(fingerprint, history)
    const repeats = history.calls++
    const manifest = background.manifestFor(route.provider, route.model)
    const ttlSeconds = ttlOf({ fingerprint, sampling, linksOut, history }, options, manifest)
    const optedIn = !!options.memoize
    return { fingerprint, request, sampling, linksOut, ttlSeconds, optedIn, repeats, history, site: '' }
  }

  /** Serves the call from the store, or from an identical one in flight, or else by `send`. */
  async serve<T>(given: MemoizedCall, medium: Medium<T>, send: (call: Call) => Promise<T>): Promise<CallResult<T>> {
    const { context, store } = this
    const { fingerprint } = given.sighting
    const hitFrom = (entry: Entry | undefined) => entry && context.guarded(() => this.hit(given, entry, medium))
    // The caller may reuse its objects while this call waits, which it could not have done to an immediate one.
    const setAside = () => ({ ...given, params: context.guarded(() => snapshotOf(given.params)) ?? given.params })
    if (!context.guarded(medium.takesStored)) return { response: await send(given), memoized: false }
    const hitInMemory = () => hitFrom(context.guarded(() => store.inMemory(fingerprint)))
    const held = hitInMemory()
    if (held) return held

    const { generation } = store
    const earlier = this.shared.get(fingerprint)
    if (earlier?.generation === generation) {
      const call = earlier.isSending ? given : setAside()
      if (!earlier.isSending) await this.waitFor(fingerprint, earlier, medium.signal)
      const hit = medium.signal?.aborted ? undefined : hitInMemory()
      return hit ?? this.ask(call, medium, send, () => {})
    }

    let finish = () => {}
    const done = new Promise<void>((resolve) => {
      finish = () => {
        if (this.shared.get(fingerprint) === own) this.shared.delete(fingerprint)
        resolve()
      }
    })
    const own: Shared = { done, generation, isSending: false }
    this.shared.set(fingerprint, own)
    const found = context.guarded(() => store.inStorage(fingerprint))
    const call = found instanceof Promise ? setAside() : given
    const stored = hitFrom(found instanceof Promise ? await found : found)
    if (stored) {
      finish()
      return stored
    }
    own.isSending = true
    const result = this.ask(call, medium, send, finish)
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

  private async waitFor(fingerprint: string, earlier: Shared, signal: AbortSignal | null | undefined): Promise<void> {
    const over = new AbortController()
    try {
      await withDeadline(SHARE_WAIT_MS, () => Promise.race([earlier.done, aborted(signal, over.signal)]), 'awaited')
    } catch {
      // It may never end, and later calls should not each wait as long again.
      if (this.shared.get(fingerprint) === earlier) this.shared.delete(fingerprint)
    }
    over.abort()
  }

  /** Calls the vendor, and keeps the answer. `finish` runs once it is kept, or known not to be. */
  private async ask<T>(call: MemoizedCall, medium: Medium<T>, send: (call: Call) => Promise<T>, finish: () => void) {
    const { context } = this
    const { generation } = this.store
    const keep = (captured: Captured | undefined) => {
      if (captured && generation === this.store.generation) context.guarded(() => this.keep(call, captured))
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

  private keep({ params, route, options, sighting }: MemoizedCall, { value, response }: Captured): void {
    const { fingerprint, request, ttlSeconds = 0, optedIn, site } = sighting
    const { settings, preparer } = this.context
    const answer = readAnswer(response)
    if (!answer?.isWhole || (answer.callsTools && !optedIn)) return
    // An SDK may read the request late. If it was edited meanwhile, this may be the answer to another question.
    if (digestOf(params, route, options.scope, preparer.hasher)?.hex !== request) return
    const body = encode(value, this.classes)
    if (body === undefined) return
    const storedAt = settings.now()
    const usage = route.adapter.readUsage(response)
    const expiresAt = storedAt + ttlSeconds * 1000
    this.store.put({ fingerprint, request, storedAt, expiresAt, callsTools: answer.callsTools, site, usage, body })
  }

  /** Each reader applies its own terms, which may be stricter than the writer's. */
  private hit<T>(call: MemoizedCall, entry: Entry, medium: Medium<T>): CallResult<T> | undefined {
    const { settings, background } = this.context
    const { ttlSeconds = 0, optedIn } = call.sighting
    const now = settings.now()
    const isFresh = now < entry.expiresAt && Math.abs(now - entry.storedAt) < ttlSeconds * 1000
    const value = isFresh && (optedIn || !entry.callsTools) ? decode(entry.body, this.classes) : undefined
    if (value === undefined) return undefined
    const response = medium.revive(value)
    // Hits are not learned from, so the next miss has to show that the request is still in use.
    call.sighting.history.calls = REPEATS_TO_NOTE.least
    const version = background.manifestFor(call.route.provider, call.route.model)?.manifest_version ?? null
    const event = () => hitEvent(call, entry, version, now)
    background.record(event)
    call.span?.end(event)
    return { response, memoized: true }
  }
}
