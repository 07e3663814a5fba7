import type { TelemetryEvent } from '../../core/protocol/event'
import { predictUsage } from '../../learning/planner/prediction'
import { UnsentPlans } from '../../learning/planner/unsent-plans'
import type { Attempt } from '../thinking/choose-rewrites'
import { nameCache } from './prepare'
import { type PlannedRequest, type Planner, type PlannerParts, startPlan } from './request-planner'
import type { Call } from './types'

/**
 * The planner of observe mode. It plans each call as `RequestPlanner` does, and remembers the plan as if it had been
 * sent. But the caller's own request goes out, and the event says what the plan would have been billed.
 */
export class ObservingPlanner implements Planner {
  private readonly unsentPlans = new UnsentPlans()

  constructor(
    private readonly parts: PlannerParts,
    private readonly now: () => number,
  ) {}

  hold(): undefined {
    return undefined
  }

  plan(call: Call, attempt: Attempt | undefined): PlannedRequest {
    const { parts, unsentPlans, now } = this
    const { params, route } = call
    const { prepared, sent, onAnswer, releasePrompt, describe } = startPlan(parts, call, attempt)
    const { plan } = prepared
    const isEdited = prepared.request !== params
    const writes = unsentPlans.noteWrites(plan)
    const observed: TelemetryEvent['observed'] = {}
    // The optimizer suspends writes when expected reads miss, but this plan is never sent. So a call that is billed
    // reports what it expected only if the vendor is really failing.
    let reportsExpected = true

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
      onAnswer,
      countKeptWarm: () => 0,
      releaseHeld: undefined,
      onUsage(usage) {
        if (!usage) return undefined
        reportsExpected = false
        parts.preparer.calibrate(prepared, usage)
        const { isVendorReading } = unsentPlans.noteBill(nameCache(route), plan, usage, now())
        observed.usage = predictUsage(plan, usage, isVendorReading ? writes.readable : [], isEdited)
        reportsExpected = !isVendorReading
        if (!isVendorReading) sent.billed(observed.usage ?? usage)
        return undefined
      },
      onFailure() {
        sent.failed()
        return false
      },
      releasePrompt() {
        releasePrompt()
        this.request = {}
        Object.assign(this.prepared, { request: {}, observed: {} })
      },
      describe: () => ({ ...describe({ expected: reportsExpected ? sent.expected : undefined }), observed }),
    }
  }
}
