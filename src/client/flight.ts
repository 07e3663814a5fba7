import { type Answer, readAnswer } from '../memo/answers'
import { noteSent, type Sent } from '../planner/outcome'
import { traceOf } from '../planner/trace'
import type { Usage } from '../protocol/event'
import type { Route } from '../providers/detect'
import { type Json, objectOf, textOf } from '../providers/json'
import { eventPrices } from '../providers/surcharges'
import { eventAt, listBlocks } from '../telemetry/event'
import type { Context } from './context'
import type { CacheUse } from './gemini-caches'
import { memoTraceOf, type Sighting } from './memo/sighting'
import type { Watcher } from './observe/watcher'
import type { OpenFlight } from './open-flights'
import type { CallOptions } from './options'
import type { CallSpan } from './otel/call-span'
import { cacheOf, type Prepared } from './prepare'
import { blamedFields } from './safety-net'

/** A call as the caller made it. */
export interface Call {
  params: Json
  route: Route
  options: CallOptions
  /** False through `fetch`, where the request is an HTTP body. */
  isSdkParams: boolean
  sighting?: Sighting | undefined
  /** Only where the application has OpenTelemetry. */
  span?: CallSpan
}

/** The model that a response, or an event of its stream, says that it came from. */
export function modelNamedBy(answer: unknown): string | undefined {
  const { model, response, message } = objectOf(answer)
  return textOf(model ?? objectOf(response ?? message).model)?.slice(0, 200) || undefined
}

/** One request to the vendor, from its plan to its event. */
export class Flight implements Watcher, OpenFlight {
  /** What to send. */
  readonly request: Json
  isRead = false
  idleSweeps = 0
  sideReading: Promise<void> | undefined
  private readonly prepared: Prepared
  private readonly sent: Sent
  private readonly cacheUse: CacheUse | undefined
  private usage: Usage | null = null
  private answer: Answer | undefined
  private answeredAt: number | undefined
  private isOver = false

  /** Reads and plans the call. `unedited` sends it as it is, and so leaves nothing for a vendor to blame. */
  constructor(
    private readonly context: Context,
    private readonly call: Call,
    unedited = false,
  ) {
    const { preparer, background, geminiCaches } = context
    const { params, route, options } = call
    const manifest = background.manifestFor(route.provider, route.model)
    const prepared = preparer.prepare(params, route, manifest, options, unedited)
    const mayUpload =
      !unedited && call.isSdkParams && route.adapter.format === 'gemini' && options.privacy !== 'sensitive'
    this.cacheUse = mayUpload ? geminiCaches?.use(prepared.request, route, options.scope) : undefined
    this.prepared = prepared
    if (call.sighting) call.sighting.site = prepared.plan.site
    this.request = this.cacheUse?.request ?? prepared.request
    this.sent = noteSent(prepared.plan, preparer.memory)
  }

  /** The request failed. Says whether that was Garner's doing, and the original should be sent instead. */
  refused(error: unknown): boolean {
    const retries = this.context.guarded(() => this.takeBlame(error))
    this.context.unanswered.delete(this)
    if (retries) this.isOver = true
    else this.fail(error, true)
    return retries === true
  }

  /** Hands the answer to `watch`. A call that this leaves unfinished is a stream. */
  answered<T>(watch: (watcher: Watcher) => T): T | undefined {
    const { context } = this
    return context.guarded(() => {
      try {
        return watch(this)
      } finally {
        if (!this.isOver) context.openFlights.add(this)
        if (this.call.span) this.call.span.outlivesCall = !this.isOver
      }
    })
  }

  readonly whole = (response: unknown): void => {
    this.context.guarded(() => {
      this.noteAnswer(response)
      this.usage = this.call.route.adapter.readUsage(response)
      if (this.call.sighting) this.answer = readAnswer(response)
    })
    this.finish(false)
  }

  readonly reading = (): void => {
    this.isRead = true
  }

  readonly event = (event: unknown): void => {
    if (this.isOver) return
    this.idleSweeps = 0
    this.call.span?.chunk()
    this.context.guarded(() => {
      this.noteAnswer(event)
      this.usage = this.call.route.adapter.streamUsage(event, this.usage)
    })
  }

  readonly ended = (): void => this.finish(false)

  /** The caller holds the stream by now, so it is too late to retry, but not to learn. */
  readonly broke = (error: unknown): void => {
    if (this.isOver) return
    const neverBegan = this.answeredAt === undefined
    if (neverBegan) this.context.guarded(() => this.takeBlame(error))
    this.fail(error, neverBegan)
  }

  readonly awaits = (reading: Promise<void>): void => {
    this.isRead = true
    this.sideReading = reading
  }

  private takeBlame(error: unknown): boolean {
    const { preparer, warn, settings } = this.context
    const { route, added, plan } = this.prepared
    this.sent.failed()
    if (this.cacheUse?.refused(error)) return true
    const blamed = blamedFields(error, added)
    if (blamed.length === 0) return false
    preparer.suspensions.add(cacheOf(route), blamed, plan.now)
    warn(`refused ${route.model}`, `${route.model} refused ${blamed.join(' and ')}, so it is left out for an hour.`)
    return settings.retryUnedited
  }

  private noteAnswer(answer: unknown): void {
    const { deployment } = this.call.route
    const named = deployment && modelNamedBy(answer)
    if (named) this.context.namedModels.set(deployment, named)
    if (this.answeredAt !== undefined) return
    this.context.unanswered.delete(this)
    this.answeredAt = this.context.settings.now()
    this.sent.answered(this.answeredAt)
  }

  private fail(error: unknown, neverBegan: boolean): void {
    this.call.span?.failed(error)
    this.finish(neverBegan)
  }

  private finish(failed: boolean): void {
    if (this.isOver) return
    this.isOver = true
    this.context.guarded(() => this.record(failed))
  }

  private record(failed: boolean): void {
    const { context, prepared, usage } = this
    context.openFlights.delete(this)
    context.unanswered.delete(this)
    context.guarded(() => {
      if (!usage) return
      this.sent.billed(usage)
      context.preparer.calibrate(prepared, usage)
    })
    const fees = context.guarded(() => this.cacheUse?.billed(usage))
    const { route, plan, manifest } = prepared
    const { answeredAt, answer, sent } = this
    const { sighting, options, span } = this.call
    const { hasher } = context.preparer
    const bill = () => ({
      provider: route.provider,
      model: route.model,
      fingerprint: sighting?.fingerprint ?? null,
      memoized: false,
      manifest_version: manifest?.manifest_version ?? null,
      usage,
      tags: options.tags,
      latency_ms: answeredAt === undefined ? undefined : Math.max(0, answeredAt - plan.now),
      failed: failed || undefined,
      prices: eventPrices(route, plan.now, usage),
      cache_fees_usd: fees || undefined,
    })
    span?.end(() => eventAt(plan.now, { ...bill(), blocks: [] }))
    context.background.record(() =>
      eventAt(plan.now, {
        ...bill(),
        blocks: listBlocks(plan.blocks, plan.spans, hasher),
        trace: traceOf(plan, sent.expected, hasher),
        memo: sighting && memoTraceOf(sighting, answer, hasher),
      }),
    )
  }
}
