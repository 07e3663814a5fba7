import { fromTrace } from '../prompt/spans'
import type { Span } from '../prompt/types'
import type { PromptTrace, TelemetryEvent } from '../protocol/event'

/** A call that reached the vendor, as the optimizer reads it. */
export interface Call {
  event: TelemetryEvent
  trace: PromptTrace
  /** Epoch milliseconds. */
  at: number
  spans: Span[]
}

/** A computation that yields wherever it may be paused, so that an embedded run never holds the event loop for long. */
export type Steps<T> = Generator<void, T>

/** Few enough that a step is brief, and enough that yielding costs little beside the work. */
const ITEMS_PER_STEP = 32

export function* each<T>(items: readonly T[], visit: (item: T, index: number) => void): Steps<void> {
  for (let index = 0; index < items.length; index++) {
    visit(items[index] as T, index)
    if (index % ITEMS_PER_STEP === ITEMS_PER_STEP - 1) yield
  }
}

export function* readCalls(events: TelemetryEvent[]): Steps<Call[]> {
  const calls: Call[] = []
  yield* each(events, (event) => {
    const { trace } = event
    if (!trace || event.memoized || event.failed) return
    calls.push({ event, trace, at: Date.parse(event.timestamp), spans: trace.spans.map(fromTrace) })
  })
  return calls
}
