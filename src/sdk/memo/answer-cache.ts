import { REPEATS_TO_NOTE } from '../../core/protocol/event'
import { unlessAborted } from '../../core/util/abort'
import { snapshot } from '../../core/util/json'
import { readUsage } from '../../vendors/formats/usage'
import { readAnswer } from './answers'
import { ResponseClasses } from './classes'
import { decode, encode } from './codec'
import type { Entry } from './entry'
import { buildHitEvent } from './hit-event'
import { digestMemoizable, type IdentifiedRequest, noteAnswer, type Slot } from './memoizable'
import type { Captured, ResponseAdapter } from './response-adapters'
import { SharedCalls } from './shared-calls'
import type { MemoStore } from './store'
import type { MemoCall, MemoizerParts, MemoResult, Send } from './types'

type MemoizableCall = MemoCall & { memoizable: IdentifiedRequest }
type MemoizedCall = MemoizableCall & { slot: Slot }

/** A nomination ends as soon as two answers differ. A caller who opted in has accepted that they may. */
const isWithdrawn = ({ optedIn, history }: IdentifiedRequest) => !optedIn && history.answersDiffer

/** Finds the answers to memoized calls, and keeps the new ones that the vendor gives. */
export class AnswerCache {
  private readonly classes = new ResponseClasses()
  private readonly shared = new SharedCalls()
  private readonly captures = new Set<Promise<void>>()

  constructor(
    private readonly store: MemoStore,
    private readonly parts: MemoizerParts,
  ) {}

  /** Tries memory, then an identical call in flight, then the storage, and last the vendor. */
  async serve<T>(given: MemoizedCall, adapter: ResponseAdapter<T>, send: Send<T>): Promise<MemoResult<T>> {
    const { parts, store } = this
    const { key } = given.slot
    const tryEntry = (entry: Entry | undefined) => entry && parts.guard(() => this.serveEntry(given, entry, adapter))
    // The caller may edit its params as soon as `g.call` returns its promise, so a call that waits needs a copy.
    const copyCall = () => ({ ...given, params: parts.guard(() => snapshot(given.params)) ?? given.params })
    if (!parts.guard(adapter.takesStored)) return { response: await send(given), memoized: false }
    const tryMemory = () => tryEntry(parts.guard(() => store.inMemory(key)))
    const held = tryMemory()
    if (held) return held

    const { generation } = store
    const earlier = this.shared.get(key)
    if (earlier?.generation === generation) {
      const call = earlier.isSending ? given : copyCall()
      if (!earlier.isSending) await this.shared.waitFor(key, earlier, adapter.signal)
      const hit = adapter.signal?.aborted ? undefined : tryMemory()
      return hit ?? this.sendAndKeep(call, adapter, send)
    }

    const own = this.shared.open(key, generation)
    const found = given.memoizable.optedIn ? parts.guard(() => store.inStorage(key)) : undefined
    const call = found instanceof Promise ? copyCall() : given
    const stored = tryEntry(found instanceof Promise ? await unlessAborted(found, adapter.signal) : found)
    if (stored) {
      own.finish()
      return stored
    }
    own.isSending = true
    const result = this.sendAndKeep(call, adapter, send, own.finish)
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

  /** Calls the vendor, and keeps the answer. `finish` runs once it is kept, or known not to be. */
  async sendAndKeep<T>(call: MemoizableCall, adapter: ResponseAdapter<T>, send: Send<T>, finish = () => {}) {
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

  private keep(call: MemoizableCall, { value, response }: Captured, generation: number): void {
    const { params, route, options, memoizable } = call
    const { fingerprint, request, slot, optedIn, site } = memoizable
    const { settings, hasher } = this.parts
    const answer = readAnswer(response)
    if (answer) noteAnswer(memoizable, answer, hasher)
    if (!slot || !answer?.isWhole || isWithdrawn(memoizable) || generation !== this.store.generation) return
    // An SDK may read the request late. If it was edited meanwhile, this may be the answer to another question.
    if (digestMemoizable(params, route, options.scope, hasher) !== request) return
    const body = encode(value, this.classes)
    if (body === undefined) return
    const storedAt = settings.now()
    const usage = readUsage(response, route.adapter)
    const expiresAt = storedAt + slot.ttlSeconds * 1000
    const entry = { fingerprint, request, storedAt, expiresAt, callsTools: answer.callsTools, site, usage, body }
    // No other process can tell whether its callback is this one, so a nominated answer stays in memory.
    if (optedIn) this.store.put(entry)
    else this.store.putInMemory(slot.key, entry)
  }

  /** The TTL is checked again here, because this call may ask for a shorter one than the call that stored the entry. */
  private serveEntry<T>(call: MemoizedCall, entry: Entry, adapter: ResponseAdapter<T>): MemoResult<T> | undefined {
    const { settings, getManifest } = this.parts
    const { ttlSeconds } = call.slot
    const now = settings.now()
    const isFresh = now < entry.expiresAt && Math.abs(now - entry.storedAt) < ttlSeconds * 1000
    const value = isFresh && !isWithdrawn(call.memoizable) ? decode(entry.body, this.classes) : undefined
    if (value === undefined) return undefined
    const response = adapter.revive(value)
    // The optimizer ignores hits, so the next miss must escape sampling to show that the request is still in use.
    call.memoizable.history.calls = REPEATS_TO_NOTE.least
    const version = getManifest(call.route.provider, call.route.model)?.manifest_version ?? null
    call.onHit(() => buildHitEvent(call, entry, version, now))
    return { response, memoized: true }
  }
}
