import { createEvent, type TelemetryEvent } from '../../core/protocol/event'
import type { Guard } from '../../core/util/guard'
import type { Hasher } from '../../vendors/prompt/hasher'
import { buildMemoTrace } from '../memo/history'
import type { CallSpan } from '../otel/call-span'
import { recordPingMetrics } from '../otel/metrics'
import type { RequestOutcome } from './in-flight'
import type { PlannedRequest } from './request-planner'
import type { AnyCall } from './types'

/** Turns each finished call into an event. The event is built later, in the background, so that the caller does not wait. */
export class CallRecorder {
  constructor(
    private readonly enqueue: (buildEvent: () => TelemetryEvent, kind?: 'hit') => void,
    private readonly hasher: Hasher,
    private readonly guard: Guard,
    private readonly isObserving: boolean,
  ) {}

  recordRequest(call: AnyCall, planned: PlannedRequest | undefined, outcome: RequestOutcome): void {
    const { route, memoizable, options, span } = call
    const { model, meter, startedAt, answeredAt, answer } = outcome
    const usage = this.guard(() => meter.usage) ?? null
    const cacheFees = this.guard(() => planned?.onUsage(usage))
    const keptWarm = usage && this.guard(() => planned?.countKeptWarm(usage))
    const failed = outcome.hasThrown || meter.ending === 'error'
    if (meter.ending === 'error') span?.noteError(undefined)
    const isCutShort = outcome.isStream && meter.ending === 'open' && !(failed && answeredAt === undefined)
    const describeBill = () => ({
      provider: route?.provider ?? 'unknown',
      model,
      blocks: [],
      fingerprint: memoizable?.identify()?.fingerprint ?? null,
      memoized: false,
      manifest_version: planned?.prepared.manifest?.manifest_version ?? null,
      tags: options.tags,
      latency_ms: answeredAt === undefined ? undefined : Math.max(0, answeredAt - startedAt),
      held_ms: call.heldMs,
      kept_warm_tokens: keptWarm || undefined,
      failed: failed || undefined,
      partial: isCutShort || undefined,
      cache_fees_usd: cacheFees || undefined,
      ...meter.charges(startedAt),
    })
    span?.end(() => createEvent(startedAt, describeBill()))
    this.enqueue(() => {
      const event: TelemetryEvent = Object.assign(createEvent(startedAt, describeBill()), planned?.describe())
      // A call that has no plan would have gone out the same way in either mode.
      if (this.isObserving) event.observed ??= {}
      const identified = memoizable?.identify()
      event.memo = identified && buildMemoTrace(identified, answer, this.hasher)
      return event
    })
  }

  /** `sentModel` is the id as the caller spelled it, which the metrics of its calls carry. */
  recordPing(event: TelemetryEvent, sentModel = event.model): void {
    this.enqueue(() => event)
    this.guard(() => recordPingMetrics(event, sentModel))
  }

  recordHit(buildEvent: () => TelemetryEvent, span: CallSpan | undefined): void {
    this.enqueue(buildEvent, 'hit')
    span?.end(buildEvent)
  }
}
