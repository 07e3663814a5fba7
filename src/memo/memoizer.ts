import { LRUCache } from 'lru-cache'
import type { CallOptions, CheckedOptions } from '../options/call-options'
import type { Settings } from '../options/garner-options'
import { REPEATS_TO_NOTE, type TelemetryEvent } from '../protocol/event'
import type { CacheManifest } from '../protocol/manifest'
import type { Route } from '../routing/detect'
import type { Guard } from '../util/guard'
import type { Json } from '../util/json'
import { describeError, type Warn } from '../util/warnings'
import { readAnswer } from './answers'
import { Callbacks } from './callbacks'
import { Classes } from './classes'
import { decode, encode } from './codec'
import type { Entry } from './entry'
import { History } from './history'
import { buildHitEvent } from './hit-event'
import { type Digester, describeWire } from './key'
import {
  chooseSlot,
  computeFingerprint,
  digestMemoizable,
  type MemoizableRequest,
  nominatedSeconds,
  noteAnswer,
  type Slot,
} from './memoizable'
import { adaptCallbackResults, adaptFetchResponses, type Captured, type ResponseAdapter } from './response-adapters'
import { SharedCalls } from './shared-calls'
import { MemoStore } from './store'
import { snapshot } from './values'

const MAX_COUNTED = 10_000

const STREAMING_PATH = /(:stream\w+|-stream)$/

/** What the memoizer needs of a call. It adds `memoizable` before the call goes on to the vendor. */
export interface MemoCall {
  params: Json
  route: Route
  options: CheckedOptions
  memoizable?: MemoizableRequest
  onHit(buildEvent: () => TelemetryEvent): void
}

interface MemoResult<T> {
  response: T
  memoized: boolean
}

interface MemoizerParts {
  settings: Pick<
    Settings,
    'memoizationEnabled' | 'memoizationMaxEntries' | 'memoStorage' | 'memoStorageTimeout' | 'now'
  >
  hasher: Digester
  getManifest(provider: string, model: string): CacheManifest | undefined
  guard: Guard
  warn: Warn
}

type MemoizableCall = MemoCall & { memoizable: MemoizableRequest }
type MemoizedCall = MemoizableCall & { slot: Slot }
type Send<T> = (call: MemoCall) => Promise<T>

const isWithdrawn = ({ optedIn, history }: MemoizableRequest) => !optedIn && history.answersDiffer

/** Answers exact repeats from the store, and lets identical calls in flight share one vendor call. */
export class Memoizer {
  readonly store: MemoStore
  private readonly callbacks = new Callbacks()
  private readonly classes = new Classes()
  private readonly shared = new SharedCalls()
  private readonly captures = new Set<Promise<void>>()
  private readonly histories = new LRUCache<string, History>({ maxSize: MAX_COUNTED, sizeCalculation: () => 1 })

  constructor(private readonly parts: MemoizerParts) {
    const {
      memoizationMaxEntries: maxEntries,
      memoStorage: storage,
      memoStorageTimeout: deadlineMs,
      now,
    } = parts.settings
    const onFailure = (error: unknown) =>
      parts.warn('memo store', `memoStorage failed, which counts as a miss: ${describeError(error)}`)
    this.store = new MemoStore({ maxEntries, storage, deadlineMs, now, onFailure })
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
    return this.serve({ ...call, memoizable, slot }, adapter, sendAndNote)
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
    if (slot) return (await this.serve({ ...call, memoizable, slot }, adaptFetchResponses(url, signal), send)).response
    // Reading a body twice is costly, so an answer waits for its event to be noted, unless it could end a nomination.
    if (!isNominated) return send({ ...call, memoizable })
    return (await this.ask({ ...call, memoizable }, adaptFetchResponses(url, signal), send)).response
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
    const history = this.histories.get(fingerprint) ?? new History()
    this.histories.set(fingerprint, history)
    const seconds = nominatedSeconds(getManifest(route.provider, route.model), fingerprint)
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

  /** Serves the call from the store, or from an identical one in flight, or else by `send`. */
  private async serve<T>(given: MemoizedCall, adapter: ResponseAdapter<T>, send: Send<T>): Promise<MemoResult<T>> {
    const { parts, store } = this
    const { key } = given.slot
    const hitFrom = (entry: Entry | undefined) => entry && parts.guard(() => this.hit(given, entry, adapter))
    // The caller may reuse its objects while this call waits, which it could not have done to an immediate one.
    const setAside = () => ({ ...given, params: parts.guard(() => snapshot(given.params)) ?? given.params })
    if (!parts.guard(adapter.takesStored)) return { response: await send(given), memoized: false }
    const hitInMemory = () => hitFrom(parts.guard(() => store.inMemory(key)))
    const held = hitInMemory()
    if (held) return held

    const { generation } = store
    const earlier = this.shared.get(key)
    if (earlier?.generation === generation) {
      const call = earlier.isSending ? given : setAside()
      if (!earlier.isSending) await this.shared.waitFor(key, earlier, adapter.signal)
      const hit = adapter.signal?.aborted ? undefined : hitInMemory()
      return hit ?? this.ask(call, adapter, send)
    }

    const own = this.shared.open(key, generation)
    const found = given.memoizable.optedIn ? parts.guard(() => store.inStorage(key)) : undefined
    const call = found instanceof Promise ? setAside() : given
    const stored = hitFrom(found instanceof Promise ? await found : found)
    if (stored) {
      own.finish()
      return stored
    }
    own.isSending = true
    const result = this.ask(call, adapter, send, own.finish)
    own.isSending = false
    return result
  }

  invalidate(params: Json, route: Route | undefined, { scope }: CallOptions): Promise<boolean> {
    const { hasher } = this.parts
    const digest = digestMemoizable(params, route, scope, hasher)
    if (!digest) return Promise.resolve(true)
    return this.store.invalidate(digest.hex, route && computeFingerprint(digest, route, undefined, hasher))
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
  private async ask<T>(call: MemoizableCall, adapter: ResponseAdapter<T>, send: Send<T>, finish = () => {}) {
    const { parts } = this
    const { generation } = this.store
    const keep = (captured: Captured | undefined) => {
      if (captured) parts.guard(() => this.keep(call, captured, generation))
      finish()
    }
    let response: T
    try {
      response = await send(call)
    } catch (error) {
      finish()
      throw error
    }
    const captured = parts.guard(() => adapter.capture(response))
    if (captured instanceof Promise) {
      const kept: Promise<void> = captured.then(keep).finally(() => this.captures.delete(kept))
      this.captures.add(kept)
    } else keep(captured)
    return { response, memoized: false }
  }

  private keep(
    { params, route, options, memoizable }: MemoizableCall,
    { value, response }: Captured,
    generation: number,
  ) {
    const { fingerprint, request, slot, optedIn, site } = memoizable
    const { settings, hasher } = this.parts
    const answer = readAnswer(response)
    if (answer) noteAnswer(memoizable, answer, hasher)
    if (!slot || !answer?.isWhole || isWithdrawn(memoizable) || generation !== this.store.generation) return
    // An SDK may read the request late. If it was edited meanwhile, this may be the answer to another question.
    if (digestMemoizable(params, route, options.scope, hasher)?.hex !== request) return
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
  private hit<T>(call: MemoizedCall, entry: Entry, adapter: ResponseAdapter<T>): MemoResult<T> | undefined {
    const { settings, getManifest } = this.parts
    const { ttlSeconds } = call.slot
    const now = settings.now()
    const isFresh = now < entry.expiresAt && Math.abs(now - entry.storedAt) < ttlSeconds * 1000
    const value = isFresh && !isWithdrawn(call.memoizable) ? decode(entry.body, this.classes) : undefined
    if (value === undefined) return undefined
    const response = adapter.revive(value)
    // Hits are not learned from, so the next miss has to show that the request is still in use.
    call.memoizable.history.calls = REPEATS_TO_NOTE.least
    const version = getManifest(call.route.provider, call.route.model)?.manifest_version ?? null
    call.onHit(() => buildHitEvent(call, entry, version, now))
    return { response, memoized: true }
  }
}
