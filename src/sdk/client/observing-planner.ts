import type { TelemetryEvent } from '../../core/protocol/event'
import { asObject } from '../../core/util/json'
import { BilledEntries } from '../../learning/planner/billed-entries'
import { noteSent } from '../../learning/planner/outcome'
import { predictUsage } from '../../learning/planner/prediction'
import { findPingObstacle } from '../keep-warm/candidates'
import type { Attempt } from '../thinking/choose-rewrites'
import { nameCache } from './prepare'
import { describePlan, type PlannedRequest, type Planner, type PlannerParts } from './request-planner'
import type { Call } from './types'
import { UnsentWrites } from './unsent-writes'

/**
 * The planner of observe mode. It plans each call as `RequestPlanner` does, and remembers the plan as if it had been
 * sent. But the caller's own request goes out, and the event says what the plan would have been billed.
 */
export class ObservingPlanner implements Planner {
  private readonly billedEntries = new BilledEntries()
  private readonly unsentWrites = new UnsentWrites()

  constructor(
    private readonly parts: PlannerParts,
    private readonly now: () => number,
  ) {}

  hold(): undefined {
    return undefined
  }

  plan(call: Call, attempt: Attempt | undefined): PlannedRequest {
    const { parts, billedEntries, now } = this
    const { preparer } = parts
    const { params, route, options } = call
    const prepared = preparer.prepare(params, route, parts.getManifest(route.provider, route.model), options, attempt)
    const { plan } = prepared
    if (call.memoizable) call.memoizable.site = plan.site
    const writes = this.unsentWrites.follow(plan)
    const sent = noteSent(plan, preparer.memory)
    const thinking = preparer.follow(prepared, parts.warn)
    const observed: TelemetryEvent['observed'] = {}
    // An expected read that a bill does not show passes for the vendor's fault, and suspends writes.
    let showsExpected = true
    const takesPings = !findPingObstacle(prepared.request, route, options, plan.now)
    let awaitsTool = false

    return {
      call,
      // With no edit to blame, the safety net finds nothing to retry.
      prepared: { ...prepared, request: params, added: [], replacesMarkers: false },
      request: params,
      form: undefined,
      onFirstToken(at) {
        sent.answered(at)
        writes.answered(at)
      },
      onAnswer(piece) {
        thinking.see(piece)
        awaitsTool ||= route.adapter.pings?.awaitsTool(asObject(piece)) ?? false
      },
      countKeptWarm: () => 0,
      releaseHeld: undefined,
      onUsage(usage) {
        if (!usage) return undefined
        showsExpected = false
        preparer.calibrate(prepared, usage)
        const isVendorReading = billedEntries.check(nameCache(route), plan, usage, now())
        const readable = isVendorReading ? writes.readable : []
        observed.usage = predictUsage(plan, usage, { isEdited: prepared.request !== params, readable })
        showsExpected = !isVendorReading
        if (!isVendorReading) sent.billed(observed.usage ?? usage)
        return undefined
      },
      onFailure() {
        sent.failed()
        return false
      },
      describe() {
        const notes = {
          expected: showsExpected ? sent.expected : undefined,
          thoughts: thinking.describe(),
          awaitsTool,
          takesPings,
        }
        return { ...describePlan(parts, prepared, notes), observed }
      },
    }
  }
}
