import type { Attributes, Span, SpanKind, SpanStatusCode } from '@opentelemetry/api'
import { findServedModel } from '../billing/event-prices'
import type { TelemetryEvent } from '../protocol/event'
import type { Route } from '../routing/detect'
import type { Guard } from '../util/guard'
import { countTokens, nameErrorType, nameOperation, prefixed, priceEvent, routeAttributes } from './attributes'
import { recordMetrics } from './metrics'
import { findOpenTelemetry, type Registered, SCOPE } from './registered'

type Tags = Record<string, string> | undefined

const CLIENT: SpanKind.CLIENT = 2
const ERROR: SpanStatusCode.ERROR = 2
/** Under this key a context holds its active span. */
const ACTIVE_SPAN = Symbol.for('OpenTelemetry Context Key SPAN')

/** One call as OpenTelemetry sees it. No method throws, and only the first ending counts. */
export class CallSpan {
  /** The answer is still being read, so the call's return is not its end. */
  outlivesCall = false
  private readonly startedAt = performance.now()
  private readonly route: Attributes
  private readonly tags: Attributes
  private readonly span: Span | undefined
  private secondsToFirstChunk: number | undefined
  private errorType: string | undefined
  private isOver = false

  constructor(
    private readonly guard: Guard,
    private readonly api: Registered,
    route: Route,
    tags: Tags,
  ) {
    this.route = routeAttributes(route)
    this.tags = prefixed('garner.tag.', tags)
    const name = `${nameOperation(route)} ${this.route['gen_ai.request.model']}`
    const start = { kind: CLIENT, attributes: { ...this.route, ...this.tags } }
    this.span = guard(() => api.trace?.getTracer(SCOPE).startSpan(name, start, api.context?.active()))
  }

  /** Runs `work` exactly once with the span active, whatever the context manager does. */
  async around<T>(work: () => Promise<T>): Promise<T> {
    const { span } = this
    const manager = this.api.context
    let running: Promise<T> | undefined
    const runOnce = () => {
      running ??= work()
    }
    if (span) this.guard(() => manager?.with(manager.active().setValue(ACTIVE_SPAN, span), runOnce))
    try {
      running ??= work()
      return await running
    } catch (error) {
      this.failed(error)
      throw error
    } finally {
      if (!this.outlivesCall) this.end()
    }
  }

  chunk(): void {
    this.secondsToFirstChunk ??= this.seconds
  }

  failed(error: unknown): void {
    this.errorType ??= this.guard(() => nameErrorType(error))
  }

  end(makeEvent?: () => TelemetryEvent): void {
    if (this.isOver) return
    this.isOver = true
    const { guard, api, span, route, tags, seconds, secondsToFirstChunk } = this
    const event = makeEvent && guard(makeEvent)
    // An answer can report an error without anything being thrown.
    const errorType = this.errorType ?? (event?.failed ? '_OTHER' : undefined)
    const tokens = countTokens(event?.usage ?? null)
    const dollars = (event && guard(() => priceEvent(event))) ?? {}
    const outcome = { 'garner.memoized': event?.memoized ?? false, ...(errorType && { 'error.type': errorType }) }
    guard(() => {
      span?.setAttributes({ ...outcome, ...prefixed('gen_ai.usage.', tokens), ...prefixed('garner.', dollars) })
      if (secondsToFirstChunk !== undefined)
        span?.setAttributes({
          'gen_ai.request.stream': true,
          'gen_ai.response.time_to_first_chunk': secondsToFirstChunk,
        })
      if (event && findServedModel(event) !== event.model)
        span?.setAttributes({ 'gen_ai.response.model': findServedModel(event) })
      if (event?.partial) span?.setAttributes({ 'garner.partial': true })
      if (errorType) span?.setStatus({ code: ERROR })
    })
    guard(() => span?.end())
    const measured = { route, tags, outcome, seconds, secondsToFirstChunk, tokens, dollars }
    guard(() => api.metrics && recordMetrics(api.metrics, measured))
  }

  private get seconds(): number {
    return (performance.now() - this.startedAt) / 1000
  }
}

/** Runs a call inside a span, where the application has registered OpenTelemetry. `work` is an async function. */
export function runInSpan<T>(
  route: Route,
  tags: Tags,
  guard: Guard,
  work: (span?: CallSpan) => Promise<T>,
): Promise<T> {
  const span = guard(() => {
    const api = findOpenTelemetry()
    return api && new CallSpan(guard, api, route, tags)
  })
  return span ? span.around(() => work(span)) : work()
}
