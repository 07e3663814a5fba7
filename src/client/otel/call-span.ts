import type { Attributes, Span, SpanKind, SpanStatusCode } from '@opentelemetry/api'
import type { TelemetryEvent } from '../../protocol/event'
import { findServedModel } from '../../service/prices'
import type { Context } from '../context'
import type { Call } from '../flight'
import { dollarsOf, errorTypeOf, operationOf, prefixed, routeAttributes, tokensOf } from './attributes'
import { recordMetrics } from './metrics'
import { type Registered, registered, SCOPE } from './registered'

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
    private readonly context: Context,
    private readonly api: Registered,
    { route, options }: Call,
  ) {
    this.route = routeAttributes(route)
    this.tags = prefixed('garner.tag.', options.tags)
    const name = `${operationOf(route)} ${this.route['gen_ai.request.model']}`
    const start = { kind: CLIENT, attributes: { ...this.route, ...this.tags } }
    this.span = context.guarded(() => api.trace?.getTracer(SCOPE).startSpan(name, start, api.context?.active()))
  }

  /** Runs `work` exactly once with the span active, whatever the context manager does. */
  async around<T>(work: () => Promise<T>): Promise<T> {
    const { span } = this
    const manager = this.api.context
    let running: Promise<T> | undefined
    const runOnce = () => {
      running ??= work()
    }
    if (span) this.context.guarded(() => manager?.with(manager.active().setValue(ACTIVE_SPAN, span), runOnce))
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
    this.errorType ??= this.context.guarded(() => errorTypeOf(error))
  }

  end(makeEvent?: () => TelemetryEvent): void {
    if (this.isOver) return
    this.isOver = true
    const { context, api, span, route, tags, seconds, secondsToFirstChunk } = this
    const event = makeEvent && context.guarded(makeEvent)
    // An answer can report an error without anything being thrown.
    const errorType = this.errorType ?? (event?.failed ? '_OTHER' : undefined)
    const tokens = tokensOf(event?.usage ?? null)
    const dollars = (event && context.guarded(() => dollarsOf(event))) ?? {}
    const outcome = { 'garner.memoized': event?.memoized ?? false, ...(errorType && { 'error.type': errorType }) }
    context.guarded(() => {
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
    context.guarded(() => span?.end())
    const measured = { route, tags, outcome, seconds, secondsToFirstChunk, tokens, dollars }
    context.guarded(() => api.metrics && recordMetrics(api.metrics, measured))
  }

  private get seconds(): number {
    return (performance.now() - this.startedAt) / 1000
  }
}

/** Runs a call inside a span, where the application has registered OpenTelemetry. `work` is an async function. */
export function traced<T>(context: Context, call: Call, work: (call: Call) => Promise<T>): Promise<T> {
  const span = context.guarded(() => {
    const api = registered()
    return api && new CallSpan(context, api, call)
  })
  return span ? span.around(() => work({ ...call, span })) : work(call)
}
