import type { Attributes, Span, SpanKind, SpanStatusCode } from '@opentelemetry/api'
import type { TelemetryEvent } from '../../core/protocol/event'
import type { Guard } from '../../core/util/guard'
import { asObject } from '../../core/util/json'
import { findServedModel } from '../../vendors/billing/event-prices'
import type { Route } from '../../vendors/routing/detect'
import { addPrefix, countTokens, describeRequest, describeTags, priceEvent } from './attributes'
import { findOpenTelemetry, type RegisteredApi, recordMetrics, SCOPE } from './metrics'

type Tags = Record<string, string> | undefined

const CLIENT: SpanKind.CLIENT = 2
const ERROR: SpanStatusCode.ERROR = 2
/** The key under which an OpenTelemetry context holds its active span. */
const ACTIVE_SPAN = Symbol.for('OpenTelemetry Context Key SPAN')

const nameOperation = ({ adapter }: Route) => (adapter.format === 'gemini' ? 'generate_content' : 'chat')

/** The HTTP status, or else the error's class. Never its message, which may quote the prompt. */
function nameErrorType(error: unknown): string {
  const { status, $metadata } = asObject(error)
  const code = status ?? asObject($metadata).httpStatusCode
  if (typeof code === 'number') return String(code)
  return (error instanceof Error && error.constructor.name) || '_OTHER'
}

/**
 * Reports one call to OpenTelemetry, as a span and metrics in the GenAI conventions. Garner imports only the API's
 * types, and finds the application's providers at run time. No method throws, and only the first `end` counts.
 */
export class CallSpan {
  /** Set while the answer is still being read, so that the span stays open after the call has returned. */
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
    private readonly api: RegisteredApi,
    route: Route,
    tags: Tags,
  ) {
    this.route = describeRequest(nameOperation(route), route.provider, route.sentModel)
    this.tags = describeTags(tags)
    const name = `${nameOperation(route)} ${this.route['gen_ai.request.model']}`
    const start = { kind: CLIENT, attributes: { ...this.route, ...this.tags } }
    this.span = guard(() => api.trace?.getTracer(SCOPE).startSpan(name, start, api.context?.active()))
  }

  /** Runs `work` exactly once with the span active, whatever the context manager does. */
  async runActive<T>(work: () => Promise<T>): Promise<T> {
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
      this.noteError(error)
      throw error
    } finally {
      if (!this.outlivesCall) this.end()
    }
  }

  noteChunk(): void {
    this.secondsToFirstChunk ??= this.seconds
  }

  noteError(error: unknown): void {
    this.errorType ??= this.guard(() => nameErrorType(error))
  }

  end(makeEvent?: () => TelemetryEvent): void {
    if (this.isOver) return
    this.isOver = true
    const { guard, api, span, route, tags, seconds, secondsToFirstChunk: firstChunk } = this
    const event = makeEvent && guard(makeEvent)
    // An answer can report an error without anything being thrown.
    const errorType = this.errorType ?? (event?.failed ? '_OTHER' : undefined)
    const tokens = countTokens(event?.usage ?? null)
    const dollars = (event && guard(() => priceEvent(event))) ?? {}
    const secondsHeld = event?.held_ms === undefined ? undefined : event.held_ms / 1000
    const outcome = { 'garner.memoized': event?.memoized ?? false, ...(errorType && { 'error.type': errorType }) }
    guard(() => {
      span?.setAttributes({ ...outcome, ...addPrefix('gen_ai.usage.', tokens), ...addPrefix('garner.', dollars) })
      if (firstChunk !== undefined)
        span?.setAttributes({ 'gen_ai.request.stream': true, 'gen_ai.response.time_to_first_chunk': firstChunk })
      if (event && findServedModel(event) !== event.model)
        span?.setAttributes({ 'gen_ai.response.model': findServedModel(event) })
      if (event?.partial) span?.setAttributes({ 'garner.partial': true })
      if (event?.kept_warm_tokens) span?.setAttributes({ 'garner.kept_warm_tokens': event.kept_warm_tokens })
      if (secondsHeld !== undefined) span?.setAttributes({ 'garner.time_held': secondsHeld })
      if (errorType) span?.setStatus({ code: ERROR })
    })
    guard(() => span?.end())
    const measured = { route, tags, outcome, seconds, secondsToFirstChunk: firstChunk, secondsHeld, tokens, dollars }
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
  return span ? span.runActive(() => work(span)) : work()
}
