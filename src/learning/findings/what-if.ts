import { SpanFlag, type TelemetryEvent } from '../../core/protocol/event'
import { sum } from '../../core/util/numbers'
import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import { type Call, each, type Steps } from '../optimizer/calls'
import { learn } from '../optimizer/learn'
import { learnPauses } from '../optimizer/pauses'
import { replay } from '../optimizer/replay'
import { adoptCuts, measureSharing } from '../optimizer/sharing'
import { buildTraffic } from '../optimizer/traffic'
import { getShortestCandidate, takesMarkers } from '../planner/candidates'

/** Each replay learns a policy, so it takes only a quarter of a full window, and the result is scaled up. */
const MOST_CALLS = 1000

/** The options that a replay turns on. */
interface Change {
  replacesMarkers?: boolean
  keepsWarm?: boolean
}

export const isCallers = ({ flags }: Span) => (flags & SpanFlag.callerMarked) !== 0

/** A replay changes the flags of the spans that it is given, so it gets copies. */
function applyChange(call: Call, { replacesMarkers, keepsWarm }: Change): Call {
  const dropped = replacesMarkers ? MARKED_FLAGS | SpanFlag.callerMarked : 0
  const trace = { ...call.trace }
  if (replacesMarkers) trace.free_markers += call.spans.filter(isCallers).length
  if (keepsWarm && trace.pings) trace.pings = 'on'
  return { ...call, trace, spans: call.spans.map((span) => ({ ...span, flags: span.flags & ~dropped })) }
}

/**
 * Replays the newest calls with options changed, once for each change and only when asked. Each replay learns its own
 * policy, so that an option is not credited with the replay's errors, or with a gain that comes from learning alone.
 */
export class WhatIf {
  private readonly calls: Call[]
  private readonly costs = new Map<string, Map<TelemetryEvent, number>>()
  private cuts: ReadonlySet<number> | undefined

  constructor(
    all: Call[],
    private readonly tokenScale: number,
    private readonly now: number,
  ) {
    this.calls = all.filter(({ trace }) => takesMarkers(trace.rules)).slice(-MOST_CALLS)
  }

  /** Whether a call is among those that are replayed. */
  covers = ({ at, trace }: Call) => takesMarkers(trace.rules) && at >= (this.calls[0]?.at ?? Infinity)

  /** The input cost of covered calls and their pings, in estimated tokens at the input price. */
  public *price(calls: Call[], change: Change): Steps<number> {
    const key = `${!!change.replacesMarkers} ${!!change.keepsWarm}`
    const costs = this.costs.get(key) ?? (yield* this.simulate(change))
    this.costs.set(key, costs)
    // A call that was left out of the replay costs the same under every change, so it adds no saving.
    return sum(calls, ({ event, spans }) => costs.get(event) ?? spans.at(-1)?.tokens ?? 0)
  }

  private *simulate(change: Change): Steps<Map<TelemetryEvent, number>> {
    const { now } = this
    const shortest = getShortestCandidate(this.calls.at(-1)?.trace.rules.minTokens ?? 0, this.tokenScale)
    this.cuts ??= new Set(adoptCuts(yield* measureSharing(this.calls), [], shortest))
    const changed: Call[] = []
    yield* each(this.calls, (call) => void changed.push(applyChange(call, change)))
    const traffic = yield* buildTraffic(changed, this.cuts, shortest)
    yield* learnPauses(traffic, now)
    const costs = new Map<TelemetryEvent, number>()
    yield* replay(traffic, yield* learn(traffic, now), now, ({ call, cost }) => costs.set(call.event, cost))
    return costs
  }
}
