import { REPEATS_TO_NOTE } from '../../core/protocol/event'
import { unlessAborted } from '../../core/util/abort'
import { snapshot } from '../../core/util/json'
import { MINUTE_MS } from '../../core/util/time'
import { withDeadline } from '../../core/util/waiting'
import { readUsage } from '../../vendors/formats/usage'
import type { CallRecorder } from '../client/call-recorder'
import type { Call, CallResult } from '../client/types'
import type { Shared } from '../shared'
import { readAnswer } from './answers'
import { decode, encode, ResponseClasses } from './codec'
import { type IdentifiedRequest, noteAnswer, type Slot } from './history'
import { buildHitEvent } from './hit-event'
import { digestMemoizable } from './memoizable'
import type { Captured, ResponseAdapter } from './response-adapters'
import type { Entry, MemoStore } from './store'

export type Send<T> = (call: Call) => Promise<T>

/** What it takes to answer one call, from the store or from the vendor. */
interface Lookup<T> {
  identified: IdentifiedRequest
  adapter: ResponseAdapter<T>
  send: Send<T>
}

/** Automatic memoization ends as soon as two answers differ. A caller who opted in has accepted that they may. */
const isWithdrawn = ({ optedIn, history }: IdentifiedRequest) => !optedIn && history.answersDiffer

/** A waiting call's own timeout is inside its callback, which has not run yet, so the wait needs a limit. */
const SHARE_WAIT_MS = MINUTE_MS

/** A vendor call that identical ones wait for. */
interface CallInFlight {
  done: Promise<void>
  finish(): void
  /** The store's generation when the call began. */
  generation: number
  /** Its callback is running right now, so an identical call must come from inside it, and can't wait for it. */
  isSending: boolean
}

/** Finds the answers to memoized calls, and keeps the new ones that the vendor gives. */
export class AnswerCache {
  private readonly classes = new ResponseClasses()
  /** The memoized calls in flight, by the key that their answer will be stored under. */
  private readonly inFlight = new Map<string, CallInFlight>()
  private readonly captures = new Set<Promise<void>>()

  constructor(
    private readonly store: MemoStore,
    private readonly shared: Shared,
    private readonly recorder: CallRecorder,
  ) {}

  /** Tries memory, then an identical call in flight, then the storage, and last the vendor. */
  async serve<T>(given: Call, lookup: Lookup<T>): Promise<CallResult<T>> {
    const { shared, store } = this
    const { identified, adapter, send } = lookup
    const { slot } = identified
    if (!slot) return this.sendAndKeep(given, lookup)
    const { key } = slot
    const tryEntry = (entry: Entry | undefined) =>
      entry && shared.guard(() => this.serveEntry(given, lookup, slot, entry))
    // The caller may edit its params as soon as `g.call` returns its promise, so a call that waits needs a copy.
    const copyCall = () => ({ ...given, params: shared.guard(() => snapshot(given.params)) ?? given.params })
    if (!shared.guard(adapter.takesStored)) return { response: await send(given), memoized: false }
    const tryMemory = () => tryEntry(shared.guard(() => store.inMemory(key)))
    const held = tryMemory()
    if (held) return held

    const { generation } = store
    const earlier = this.inFlight.get(key)
    if (earlier?.generation === generation) {
      const call = earlier.isSending ? given : copyCall()
      if (!earlier.isSending) await this.waitFor(key, earlier, adapter.signal)
      const hit = adapter.signal?.aborted ? undefined : tryMemory()
      return hit ?? this.sendAndKeep(call, lookup)
    }

    const own = this.noteInFlight(key, generation)
    const found = identified.optedIn ? shared.guard(() => store.inStorage(key)) : undefined
    const call = found instanceof Promise ? copyCall() : given
    const stored = tryEntry(found instanceof Promise ? await unlessAborted(found, adapter.signal) : found)
    if (stored) {
      own.finish()
      return stored
    }
    own.isSending = true
    const result = this.sendAndKeep(call, lookup, own.finish)
    own.isSending = false
    return result
  }

  /** Answers on their way to the storage. */
  get pendingWork(): Promise<unknown>[] {
    const { store } = this
    return [
      ...store.pendingWrites,
      ...[...this.captures].map((kept) => kept.then(() => Promise.allSettled(store.pendingWrites))),
    ]
  }

  private noteInFlight(key: string, generation: number): CallInFlight {
    const call = { generation, isSending: false } as CallInFlight
    call.done = new Promise((resolve) => {
      call.finish = () => {
        this.forget(key, call)
        resolve()
      }
    })
    this.inFlight.set(key, call)
    return call
  }

  private forget(key: string, call: CallInFlight): void {
    if (this.inFlight.get(key) === call) this.inFlight.delete(key)
  }

  private waitFor(key: string, earlier: CallInFlight, signal: AbortSignal | null | undefined): Promise<void> {
    const waiting = withDeadline(SHARE_WAIT_MS, () => unlessAborted(earlier.done, signal), 'awaited')
    // The earlier call may never end, so it is forgotten, or every later call would wait as long again.
    return waiting.catch(() => this.forget(key, earlier))
  }

  /** Calls the vendor, and keeps the answer. `finish` runs once it is kept, or known not to be. */
  private async sendAndKeep<T>(call: Call, { identified, adapter, send }: Lookup<T>, finish = () => {}) {
    const { shared } = this
    const { generation } = this.store
    const keep = (captured: Captured | undefined) => {
      if (captured) shared.guard(() => this.keep(call, identified, captured, generation))
      finish()
    }
    let response: T
    try {
      response = await send(call)
    } catch (error) {
      finish()
      throw error
    }
    const captured = shared.guard(() => adapter.capture(response))
    if (captured instanceof Promise) {
      const kept: Promise<void> = captured.then(keep).finally(() => this.captures.delete(kept))
      this.captures.add(kept)
    } else keep(captured)
    return { response, memoized: false }
  }

  private keep(call: Call, identified: IdentifiedRequest, { value, response }: Captured, generation: number): void {
    const { params, route, options } = call
    const { fingerprint, request, slot, optedIn } = identified
    const site = call.memoizable?.site ?? ''
    const { settings, hasher } = this.shared
    const answer = readAnswer(response)
    if (answer) noteAnswer(identified, answer, hasher)
    if (!slot || !answer?.isWhole || isWithdrawn(identified) || generation !== this.store.generation) return
    // An SDK may read the request late. If it was edited meanwhile, this may be the answer to another question.
    if (digestMemoizable(params, route, options.scope, hasher) !== request) return
    const body = encode(value, this.classes)
    if (body === undefined) return
    const storedAt = settings.now()
    const usage = readUsage(response, route.adapter)
    const expiresAt = storedAt + slot.ttlSeconds * 1000
    const entry = { fingerprint, request, storedAt, expiresAt, callsTools: answer.callsTools, site, usage, body }
    // No other process can tell whether its callback is this one, so an automatic answer stays in memory.
    if (optedIn) this.store.put(entry)
    else this.store.putInMemory(slot.key, entry)
  }

  /** The TTL is checked again here, because this call may ask for a shorter one than the call that stored the entry. */
  private serveEntry<T>(call: Call, { identified, adapter }: Lookup<T>, { ttlSeconds }: Slot, entry: Entry) {
    const { settings, getManifest } = this.shared
    const now = settings.now()
    const isFresh = now < entry.expiresAt && Math.abs(now - entry.storedAt) < ttlSeconds * 1000
    const value = isFresh && !isWithdrawn(identified) ? decode(entry.body, this.classes) : undefined
    if (value === undefined) return undefined
    const response = adapter.revive(value)
    // The optimizer ignores hits. This count keeps the next miss from being sampled out, to show the request is in use.
    identified.history.calls = REPEATS_TO_NOTE.least
    const version = getManifest(call.route.provider, call.route.model)?.manifest_version ?? null
    this.recorder.recordHit(() => buildHitEvent(call, entry, version, now), call.span)
    return { response, memoized: true }
  }
}
