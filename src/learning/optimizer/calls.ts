import type { PromptTrace, TelemetryEvent, Usage } from '../../core/protocol/event'
import { fromTrace } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import { estimateReadyAt, type FIRST_TOKEN_MS } from '../cache/timing'

/** A call that reached the vendor, as the optimizer reads it. */
export interface Call {
  event: TelemetryEvent
  trace: PromptTrace
  /** The usage that goes with the trace. See `findPlannedUsage`. */
  usage: Usage | null
  /** Epoch milliseconds. */
  at: number
  spans: Span[]
}

/** A computation that yields wherever it may be paused, so that an embedded run never holds the event loop for long. */
export type Steps<T> = Generator<void, T>

/** Small enough that a step is brief, and large enough that yielding adds little time. */
const ITEMS_PER_STEP = 32

export function* each<T>(items: readonly T[], action: (item: T, index: number) => void): Steps<void> {
  for (let index = 0; index < items.length; index++) {
    action(items[index] as T, index)
    if (index % ITEMS_PER_STEP === ITEMS_PER_STEP - 1) yield
  }
}

/** A trace describes Garner's plan. So for an observed call, it is judged by what the plan would have been billed. */
export const findPlannedUsage = ({ observed, usage }: TelemetryEvent) => observed?.usage ?? usage

/** When the call's writes can be read. `sentAt` may move the call to another time. */
export const getReadyAt = ({ at, event }: Call, bound: keyof typeof FIRST_TOKEN_MS, sentAt = at) =>
  estimateReadyAt(sentAt, event.latency_ms, bound)

export function* readCalls(events: TelemetryEvent[]): Steps<Call[]> {
  const calls: Call[] = []
  yield* each(events, (event) => {
    const { trace } = event
    if (!trace || event.memoized || event.failed) return
    const usage = findPlannedUsage(event)
    calls.push({ event, trace, usage, at: Date.parse(event.timestamp), spans: trace.spans.map(fromTrace) })
  })
  return calls
}
