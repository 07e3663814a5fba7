import type { Alert } from '../../core/protocol/alerts'
import type { TelemetryEvent } from '../../core/protocol/event'
import type { IngestResult } from '../../core/protocol/management'
import { sum } from '../../core/util/numbers'
import { createPacer } from '../../core/util/waiting'
import type { BufferedEvent, EventBuffer } from '../../storage/buffer'
import { whenUnlocked } from '../../storage/sqlite'

interface BatchLimits {
  events: number
  bytes: number
}

/** An embedded service ingests on the application's event loop, so its batches are small. */
export const EMBEDDED_BATCH: BatchLimits = { events: 50, bytes: Infinity }
/** Under the 1 MiB that many gateways allow a request. */
export const REMOTE_BATCH: BatchLimits = { events: 500, bytes: 1_000_000 }

/** The errors with which the service itself refuses a batch. After any other error, the events are kept. */
const REFUSALS = new Set(['BAD_REQUEST', 'PAYLOAD_TOO_LARGE', 'UNPROCESSABLE'])
/** The code of a refusal that may have come from a proxy. Smaller batches are tried, but no event is dropped. */
export const UNPROVEN_REFUSAL = 'UNPROVEN_REFUSAL'
/** After this many single events are refused in a row, the pass ends: the fault is elsewhere, and each costs a request. */
const MAX_KEPT_IN_A_ROW = 3

interface Delivery {
  buffer: EventBuffer
  batch: BatchLimits
  ingest(events: TelemetryEvent[]): Promise<IngestResult>
  /** The service has answered for a batch. */
  onProgress(): void
  onAlerts(alerts: Alert[]): void
  onProblem(kind: 'kept' | 'refused', error: unknown): void
}

/** The state of one pass over the buffer. The next pass starts afresh, since a proxy's limit may have been raised. */
type Pass = Delivery & { maxBytes: number; keptInARow: number; hasDropped: boolean }

const countBytes = (events: BufferedEvent[]) => sum(events, ({ body }) => Buffer.byteLength(body) + 1)

/** Sends the events that are in the buffer now, oldest first. Rejects when the rest should be sent later. */
export async function sendBuffered(delivery: Delivery): Promise<void> {
  const pass: Pass = { ...delivery, maxBytes: delivery.batch.bytes, keptInARow: 0, hasDropped: false }
  await sendWaiting(pass)
  // A dropped event leaves a loss record behind, which a process that is about to freeze must send too.
  if (pass.hasDropped) await sendWaiting(pass)
}

async function sendWaiting(pass: Pass): Promise<void> {
  const { buffer, batch: limits } = pass
  const pace = createPacer()
  for (let left = await whenUnlocked(() => buffer.size()); left > 0; ) {
    const batch = takeWithin(pass.maxBytes, await whenUnlocked(() => buffer.oldest(Math.min(limits.events, left))))
    // Another process that shares the file has sent the rest.
    if (batch.length === 0) return
    await sendBatch(batch, pass)
    left -= batch.length
    await pace()
  }
}

/** Always takes the first event, so that one too large for any batch gets refused instead of blocking the rest. */
function takeWithin(maxBytes: number, events: BufferedEvent[]): BufferedEvent[] {
  let bytes = 0
  return events.filter(({ body }, index) => {
    bytes += Buffer.byteLength(body) + 1
    return index === 0 || bytes <= maxBytes
  })
}

/** Moves an event that cannot get through now to the back of the queue, so that it does not block the others. */
async function keepForLater({ sequence, body }: BufferedEvent, error: unknown, pass: Pass): Promise<void> {
  const { buffer } = pass
  // Adding it first would overflow a full buffer. There is no await between the steps, so no exit can come between them.
  await whenUnlocked(() => {
    buffer.acknowledge(sequence)
    buffer.restore([body])
  })
  pass.onProblem('kept', error)
  if (++pass.keptInARow >= MAX_KEPT_IN_A_ROW) throw error
}

async function discard({ sequence }: BufferedEvent, reason: unknown, pass: Pass): Promise<void> {
  await whenUnlocked(() => pass.buffer.discard(sequence))
  pass.hasDropped = true
  pass.onProblem('refused', reason)
}

/** Sends a batch. If it is refused, sends each half, and so on until the events at fault are found. */
async function sendBatch(batch: BufferedEvent[], pass: Pass): Promise<void> {
  const last = batch.at(-1)
  if (!last) return
  let events: TelemetryEvent[] | undefined
  let result: IngestResult
  try {
    const parsed = batch.map(({ body }) => JSON.parse(body))
    events = parsed
    result = await whenUnlocked(() => pass.ingest(parsed))
  } catch (error) {
    const { code, status } = Object(error)
    if (events && !REFUSALS.has(code) && code !== UNPROVEN_REFUSAL) throw error
    if (batch.length === 1) {
      if (code === UNPROVEN_REFUSAL) return keepForLater(last, error, pass)
      return discard(last, events ? error : new Error('it is not valid JSON'), pass)
    }
    if (status === 413) pass.maxBytes = Math.min(pass.maxBytes, countBytes(batch) / 2)
    const middle = batch.length >> 1
    await sendBatch(batch.slice(0, middle), pass)
    return sendBatch(batch.slice(middle), pass)
  }
  pass.keptInARow = 0
  pass.onProgress()
  if (result.alerts) pass.onAlerts(result.alerts)
  for (const { index, reason } of result.rejected) {
    const event = batch[index]
    if (event) await discard(event, reason, pass)
    else pass.onProblem('refused', reason)
  }
  await whenUnlocked(() => pass.buffer.acknowledge(last.sequence))
}
