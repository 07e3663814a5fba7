import { createEvent, type TelemetryEvent } from '../../core/protocol/event'
import { buildMemoTrace } from '../memo/history'
import type { CallSpan } from '../otel/call-span'
import { recordPingMetrics } from '../otel/metrics'
import type { Shared } from '../shared'
import type { Background } from '../sync/background'
import type { RequestOutcome } from './in-flight'
import type { PlannedRequest } from './request-planner'
import type { AnyCall } from './types'

/** Turns each finished call into an event. The event is built later, in the background, so that the caller does not wait. */
export class CallRecorder {
  constructor(
    private readonly shared: Shared,
    private readonly background: Background,
  ) {}

  recordRequest(call: AnyCall, planned: PlannedRequest | undefined, outcome: RequestOutcome): void {
    const { settings, hasher, changes, guard } = this.shared
    const { route, memoizable, options, span } = call
    const { model, meter, startedAt, answeredAt, answer } = outcome
    const usage = guard(() => meter.usage) ?? null
    const cacheFees = guard(() => planned?.onUsage(usage))
    const keptWarm = usage && guard(() => planned?.countKeptWarm(usage))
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
      miss: meter.miss,
      latency_ms: answeredAt === undefined ? undefined : Math.max(0, answeredAt - startedAt),
      held_ms: call.heldMs,
      kept_warm_tokens: keptWarm || undefined,
      failed: failed || undefined,
      partial: isCutShort || undefined,
      cache_fees_usd: cacheFees || undefined,
      ...meter.charges(startedAt),
    })
    span?.end(() => createEvent(startedAt, describeBill()))
    this.background.record(() => {
      const event: TelemetryEvent = Object.assign(createEvent(startedAt, describeBill()), planned?.describe())
      // A call that has no plan would have gone out the same way in either mode.
      if (settings.mode === 'observe') event.observed ??= {}
      const identified = memoizable?.identify()
      event.memo = identified && buildMemoTrace(identified, answer, hasher)
      if (changes && planned && options.privacy !== 'sensitive') guard(() => changes.note(event, planned.prepared))
      return event
    })
  }

  /** `sentModel` is the id as the caller spelled it, which the metrics of its calls carry. */
  recordPing(event: TelemetryEvent, sentModel = event.model): void {
    this.background.record(() => event)
    this.shared.guard(() => recordPingMetrics(event, sentModel))
  }

  recordHit(buildEvent: () => TelemetryEvent, span: CallSpan | undefined): void {
    this.background.record(buildEvent, 'hit')
    span?.end(buildEvent)
  }
}
