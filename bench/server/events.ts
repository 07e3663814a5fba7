import { createHash, randomUUID } from 'node:crypto'
import { Garner, type TelemetryEvent } from 'garner-llm'
import type { TraceSpan } from '../../src/core/protocol/event'
import { HEAD_FLAGS } from '../../src/vendors/prompt/spans'
import { respond, VendorSimulator } from '../../test/support/vendor/simulator'
import { callsOf, scenario } from '../scenarios'
import { render } from '../scenarios/render'

const SCENARIOS = ['coding-agent claude-sonnet-5', 'support-busy gpt-6-sol', 'rag claude-sonnet-5']
const CALLS_EACH = 200

/** Events as the SDK really makes them, from made-up traffic. */
export async function recordEvents(): Promise<TelemetryEvent[]> {
  const events: TelemetryEvent[] = []
  for (const label of SCENARIOS) {
    const { target, ...rest } = scenario(label)
    const vendor = new VendorSimulator()
    let now = 0
    const garner = new Garner({ bufferPath: ':memory:', now: () => now, onEvent: (event) => events.push(event) })
    for (const call of callsOf({ ...rest, target, calls: CALLS_EACH }, 1)) {
      now = Date.UTC(2026, 11, 7) + call.atMs
      await garner.call(render(call, target), (sent) =>
        respond(target.format, sent, vendor.bill(target.format, sent, now)),
      )
    }
    await garner.close()
  }
  return events
}

const rehashed = (id: number, round: number) =>
  createHash('sha256').update(`${id} ${round}`).digest().readUIntBE(0, 6) * 32

/** The recorded events over and over, each round as new conversations under the same system prompts. */
export function* endlessly(recorded: TelemetryEvent[]): Generator<TelemetryEvent, never> {
  for (let round = 0; ; round++) {
    for (const { trace, ...event } of recorded) {
      const spans =
        trace?.spans.map((span) => (span[4] & HEAD_FLAGS ? span : (span.with(0, span[0] - round) as TraceSpan))) ?? []
      yield {
        ...event,
        event_id: randomUUID(),
        timestamp: new Date().toISOString(),
        fingerprint: randomUUID().repeat(2).slice(0, 64),
        trace: trace && { ...trace, spans, thread: rehashed(trace.thread, round) },
      }
    }
  }
}
