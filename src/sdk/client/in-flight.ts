import type { Guard } from '../../core/util/guard'
import { asObject, type Json } from '../../core/util/json'
import { Meter } from '../../vendors/billing/meter'
import { findModelId, isUnknown } from '../../vendors/routing/router'
import type { OpenStream, OpenStreams } from '../../vendors/streams/open-streams'
import { muteWhen, type Watcher } from '../../vendors/streams/watcher'
import type { Answer } from '../memo/answers'
import type { Stagger } from '../stagger'
import type { PlannedRequest } from './request-planner'
import type { Retry } from './safety-net'
import type { AnyCall } from './types'

/** How a request turned out. */
export interface RequestOutcome {
  model: string
  startedAt: number
  /** When the answer began. Undefined if it never did. */
  answeredAt: number | undefined
  meter: Meter
  /** Read only where the call could be memoized. */
  answer: Answer | undefined
  isStream: boolean
  hasThrown: boolean
}

interface Hooks {
  guard: Guard
  now(): number
  openStreams: OpenStreams
  stagger: Stagger
  /** Gets the answer, or each event of its stream. */
  onAnswer(answer: unknown): void
  /** Gives a promise only where a further try is possible. The promise never rejects. */
  findRetry(error: unknown, mayRetry: boolean): Promise<Retry | undefined> | undefined
  onEnd(outcome: RequestOutcome): void
}

/** The service refuses an event whose model is empty, very long or holds a control character. */
const toModelName = (id = '') => id.slice(0, 200).replace(/[\p{Cc}\p{Cs}]/gu, '') || 'unknown'

const isAbort = (error: unknown) => /abort/i.test(String(asObject(error).name))

/** One request to the vendor, from when it is sent until its answer ends. It calls `onEnd` at most once. */
export class InFlightRequest implements Watcher, OpenStream {
  /** What to send. */
  request: Json
  idleSweeps = 0
  pendingRead: Promise<void> | undefined
  unreadSince: number | undefined = -Infinity
  /** A `g.fetch` inside the callback is sending this request, or has. */
  isRelayed = false
  onOver: (() => void) | undefined
  private readonly outcome: RequestOutcome
  private source: 'callback' | 'wire' | undefined
  private isOver = false
  private isHelper = false
  /** Set while an SDK's `.stream()` helper has yet to emit an event, during which `stagger` holds no `g.call`. */
  private resumeHolds: (() => void) | undefined

  constructor(
    private readonly call: AnyCall,
    private readonly planned: PlannedRequest | undefined,
    private readonly hooks: Hooks,
  ) {
    const model = call.route?.model ?? toModelName(hooks.guard(() => findModelId(call.params)))
    this.request = planned?.request ?? call.params
    this.outcome = {
      model,
      startedAt: planned?.prepared.plan.now ?? hooks.now(),
      answeredAt: undefined,
      meter: new Meter(call.route, model),
      answer: undefined,
      isStream: false,
      hasThrown: false,
    }
  }

  /** If false, a `g.fetch` inside the callback takes the call over, since it sees the URL and the real body. */
  get isPlanned(): boolean {
    return this.planned !== undefined && !isUnknown(this.call.route)
  }

  /** Ends the request with no event, because another request counts the call. */
  cancel(): void {
    this.isOver = true
    this.unreadSince = -Infinity
    this.hooks.guard(() => this.hooks.openStreams.delete(this))
    this.planned?.releaseHeld?.(undefined)
    this.allowHolds()
    this.onOver?.()
  }

  /** The request failed. Resolves to the next try, where the failure was Garner's doing. Never rejects. */
  async handleFailure(error: unknown): Promise<Retry | undefined> {
    if (this.isOver) return undefined
    // Once the answer is being watched, the caller holds it, and it is too late to send another request.
    const pending = this.hooks.guard(() => this.hooks.findRetry(error, !this.source))
    const retry = pending && (await pending)
    if (retry) this.cancel()
    else this.fail(error)
    return retry
  }

  /**
   * Lets `attach` hook a watcher onto the answer. If the request is still open after that, the answer is a stream.
   * What `g.fetch` sees on the wire wins over what the callback returned, which may be a later request's answer.
   */
  watch<T>(source: 'callback' | 'wire', attach: (watcher: Watcher) => T): T | undefined {
    if (this.isOver || this.source === 'wire') return undefined
    this.source = source
    const watcher = source === 'wire' ? this : muteWhen(() => this.source === 'wire', this)
    return this.hooks.guard(() => {
      try {
        return attach(watcher)
      } finally {
        if (!this.isOver) this.hooks.openStreams.add(this)
        if (this.call.span) this.call.span.outlivesCall = !this.isOver
      }
    })
  }

  readonly whole = (response: unknown): void => {
    if (this.isOver) return
    this.hooks.guard(() => {
      this.noteAnswer(response)
      this.outcome.meter.whole(response)
      if (this.call.memoizable) this.outcome.answer = this.call.memoizable.readAnswer(response)
    })
    this.finish()
  }

  readonly streams = (hasBegun: boolean): void => {
    this.outcome.isStream = true
    this.markUnread()
    if (hasBegun) this.noteAnswerBegan()
  }

  readonly emits = (): void => {
    this.isHelper = true
    this.reads()
    this.resumeHolds ??= this.hooks.stagger.suspendHolds()
  }

  readonly reads = (): void => {
    if (!this.isOver) this.unreadSince = undefined
  }

  /** The vendor is answering, so the calls that wait for this one's cache write can read it. */
  noteAnswerBegan(): void {
    this.planned?.releaseHeld?.(this.hooks.now())
  }

  /** Notes that the stream waits for the caller to read on. An SDK's `.stream()` helper reads on by itself. */
  markUnread(): void {
    if (!this.isHelper && !this.isOver) this.unreadSince = performance.now()
  }

  readonly event = (event: unknown): void => {
    if (this.isOver) return
    this.idleSweeps = 0
    this.markUnread()
    this.allowHolds()
    this.call.span?.noteChunk()
    this.hooks.guard(() => {
      this.noteAnswer(event)
      this.outcome.meter.event(event)
      // The params of a `g.call` are the caller's, who holds them in any case.
      if (!this.call.isSdkParams && this.hooks.openStreams.claimRelease(this)) this.releasePrompt()
    })
  }

  readonly ended = (): void => this.finish()

  /** A stream that breaks before its first event may be a refusal, which can't be retried but is learned from. */
  readonly broke = (error: unknown): void => {
    if (this.outcome.answeredAt === undefined) void this.handleFailure(error)
    else if (this.hooks.guard(() => isAbort(error))) this.finish()
    else this.fail(error)
  }

  readonly awaits = (reading: Promise<void>): void => {
    this.pendingRead = reading
  }

  /** Once an answer has begun there is no retry, so only the event needs the prompt, and hashes will do for that. */
  private releasePrompt(): void {
    this.planned?.releasePrompt()
    this.request = {}
    this.call.params = {}
  }

  private allowHolds(): void {
    this.resumeHolds?.()
    this.resumeHolds = undefined
  }

  private noteAnswer(answer: unknown): void {
    this.hooks.onAnswer(answer)
    this.planned?.onAnswer(answer)
    if (this.outcome.answeredAt !== undefined) return
    this.outcome.answeredAt = this.hooks.now()
    this.planned?.onFirstToken(this.outcome.answeredAt)
  }

  private fail(error: unknown): void {
    this.call.span?.noteError(error)
    this.finish(true)
  }

  private finish(hasThrown = false): void {
    if (this.isOver) return
    this.cancel()
    this.outcome.hasThrown = hasThrown
    this.hooks.guard(() => this.hooks.onEnd(this.outcome))
  }
}
