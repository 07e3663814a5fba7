import { type Answer, readAnswer } from '../memo/answers'
import type { Route } from '../providers/detect'
import { type Json, objectOf, textOf } from '../providers/json'
import { Meter } from '../providers/meter'
import { eventAt } from '../telemetry/event'
import type { CheckedOptions } from './call-options'
import type { Context } from './context'
import { memoTraceOf, type Sighting } from './memo/sighting'
import { muteWhen, type Watcher } from './observe/watcher'
import type { OpenFlight } from './open-flights'
import type { CallSpan } from './otel/call-span'
import { type PlannedRequest, planRequest } from './planned-request'
import type { Retry } from './retries'
import { findModelId, isUnknown } from './route'

/** A call as the caller made it. */
export interface Call {
  params: Json
  route: Route
  options: CheckedOptions
  /** False through `fetch`, where the request is an HTTP body. */
  isSdkParams: boolean
  sighting?: Sighting | undefined
  /** Only where the application has OpenTelemetry. */
  span?: CallSpan
}

/** A call whose request format may be unknown. It is counted all the same. */
export type AnyCall = Omit<Call, 'route'> & { route: Route | undefined }

/** The model that a response, or an event of its stream, says that it came from. */
function modelNamedBy(answer: unknown): string | undefined {
  const { model, response, message } = objectOf(answer)
  return textOf(model ?? objectOf(response ?? message).model)?.slice(0, 200) || undefined
}

/** The service refuses an event whose model is empty, very long or holds a control character. */
const toModelName = (id = '') => id.slice(0, 200).replace(/[\p{Cc}\p{Cs}]/gu, '') || 'unknown'

const isAbort = (error: unknown) => /abort/i.test(String(objectOf(error).name))

/** One request to the vendor, from its plan to its event. */
export class Flight implements Watcher, OpenFlight {
  /** What to send. */
  readonly request: Json
  idleSweeps = 0
  sideReading: Promise<void> | undefined
  /** A `g.fetch` inside the callback is sending this request, or has. */
  isClaimed = false
  onOver: (() => void) | undefined
  private readonly planned: PlannedRequest | undefined
  private readonly startedAt: number
  private readonly model: string
  private readonly meter: Meter
  private answer: Answer | undefined
  private answeredAt: number | undefined
  private source: 'callback' | 'wire' | undefined
  private isStream = false
  private isOver = false

  /** A call that can't be planned goes out as it is. */
  constructor(
    private readonly context: Context,
    private readonly call: AnyCall,
    retry?: Retry,
  ) {
    const { route } = call
    this.planned = route && context.guarded(() => planRequest(context, { ...call, route }, retry))
    this.request = this.planned?.request ?? call.params
    this.startedAt = this.planned?.startedAt ?? context.settings.now()
    this.model = route?.model ?? toModelName(context.guarded(() => findModelId(call.params)))
    this.meter = new Meter(route, this.model)
  }

  /** False where a `g.fetch` inside the callback, which sees the URL and the real body, may know better. */
  get isPlanned(): boolean {
    return this.planned !== undefined && !isUnknown(this.call.route)
  }

  /** Ends the flight with no event, because another one counts the call. */
  cancel(): void {
    this.isOver = true
    this.context.guarded(() => this.context.openFlights.delete(this))
    this.onOver?.()
  }

  /** The request failed. Resolves to the next try, where that was Garner's doing. Never rejects. */
  async refused(error: unknown): Promise<Retry | undefined> {
    if (this.isOver) return undefined
    const { context } = this
    const blame = context.guarded(() => this.planned?.takeBlame(error))
    const mayRetry = !this.source && (context.settings.retryUnedited || blame?.isForced)
    const retry = blame && mayRetry ? await blame.next().catch(() => undefined) : undefined
    if (retry) this.cancel()
    else {
      if (!mayRetry) context.guarded(() => blame?.avoidLater?.())
      this.fail(error)
    }
    return retry
  }

  /**
   * Hands the answer to `watch`. A call that this leaves unfinished is a stream. What `g.fetch` sees on the wire takes
   * the place of what the callback returned, which may be the answer to a later request.
   */
  answered<T>(source: 'callback' | 'wire', watch: (watcher: Watcher) => T): T | undefined {
    const { context } = this
    if (this.isOver || this.source === 'wire') return undefined
    this.source = source
    const watcher = source === 'wire' ? this : muteWhen(() => this.source === 'wire', this)
    return context.guarded(() => {
      try {
        return watch(watcher)
      } finally {
        if (!this.isOver) context.openFlights.add(this)
        if (this.call.span) this.call.span.outlivesCall = !this.isOver
      }
    })
  }

  readonly whole = (response: unknown): void => {
    if (this.isOver) return
    this.context.guarded(() => {
      this.noteAnswer(response)
      this.meter.whole(response)
      if (this.call.sighting) this.answer = readAnswer(response)
    })
    this.finish(false)
  }

  readonly streams = (): void => {
    this.isStream = true
  }

  readonly event = (event: unknown): void => {
    if (this.isOver) return
    this.idleSweeps = 0
    this.call.span?.chunk()
    this.context.guarded(() => {
      this.noteAnswer(event)
      this.meter.event(event)
    })
  }

  readonly ended = (): void => this.finish(false)

  /** The caller holds the stream by now, so it is too late to retry, but not to learn. */
  readonly broke = (error: unknown): void => {
    if (this.answeredAt === undefined) void this.refused(error)
    else if (this.context.guarded(() => isAbort(error))) this.finish(false)
    else this.fail(error)
  }

  readonly awaits = (reading: Promise<void>): void => {
    this.sideReading = reading
  }

  private noteAnswer(answer: unknown): void {
    const deployment = this.call.route?.deployment
    const named = deployment && modelNamedBy(answer)
    if (named) this.context.namedModels.set(deployment, named)
    this.planned?.see?.(answer)
    if (this.answeredAt !== undefined) return
    this.answeredAt = this.context.settings.now()
    this.planned?.answered(this.answeredAt)
  }

  private fail(error: unknown): void {
    this.call.span?.failed(error)
    this.finish(true)
  }

  private finish(hasThrown: boolean): void {
    if (this.isOver) return
    this.cancel()
    this.context.guarded(() => this.record(hasThrown))
  }

  private record(hasThrown: boolean): void {
    const { context, planned, model, meter, startedAt, answeredAt, answer } = this
    const { route, sighting, options, span } = this.call
    const fees = context.guarded(() => planned?.billed(meter.usage))
    const failed = hasThrown || meter.ending === 'error'
    if (meter.ending === 'error') span?.failed(undefined)
    const isCutShort = this.isStream && meter.ending === 'open' && !(failed && answeredAt === undefined)
    const bill = () => ({
      provider: route?.provider ?? 'unknown',
      model,
      blocks: [],
      fingerprint: sighting?.fingerprint ?? null,
      memoized: false,
      manifest_version: planned?.manifestVersion ?? null,
      tags: options.tags,
      latency_ms: answeredAt === undefined ? undefined : Math.max(0, answeredAt - startedAt),
      failed: failed || undefined,
      partial: isCutShort || undefined,
      cache_fees_usd: fees || undefined,
      ...meter.charges(startedAt),
    })
    span?.end(() => eventAt(startedAt, bill()))
    context.background.record(() =>
      eventAt(startedAt, {
        ...bill(),
        ...planned?.describe(),
        memo: sighting && memoTraceOf(sighting, answer, context.preparer.hasher),
      }),
    )
  }
}
