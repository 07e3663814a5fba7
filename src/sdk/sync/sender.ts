import type { TelemetryEvent } from '../../core/protocol/event'
import type { IngestResult } from '../../core/protocol/management'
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

/** The service's own verdicts on a batch. Anything else may be an outage or a proxy, and loses nothing. */
const REFUSALS = new Set(['BAD_REQUEST', 'PAYLOAD_TOO_LARGE', 'UNPROCESSABLE'])
/** The code of a refusal that a smaller batch may get past, but that is not known to be the service's verdict. */
export const UNPROVEN_REFUSAL = 'UNPROVEN_REFUSAL'
/** When this many events in a row are refused one by one, the fault is not theirs, and asking for each would be a flood. */
const MAX_KEPT_IN_A_ROW = 3

interface Delivery {
  buffer: EventBuffer
  batch: BatchLimits
  ingest(events: TelemetryEvent[]): Promise<IngestResult>
  /** The service has answered for a batch. */
  onProgress(): void
  onKept(error: unknown): void
  onRefused(error: unknown): void
}

/** What one pass over the buffer has found out. The next starts afresh, since a proxy's limit may have been raised. */
interface Pass extends Delivery {
  maxBytes: number
  keptInARow: number
  hasDropped: boolean
}

const countBytes = (events: BufferedEvent[]) => events.reduce((sum, { body }) => sum + Buffer.byteLength(body) + 1, 0)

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

/** Keeps an event that cannot get through now, behind the others so that it does not block them. */
async function keepForLater({ sequence, body }: BufferedEvent, error: unknown, pass: Pass): Promise<void> {
  const { buffer } = pass
  // Adding it first would overflow a full buffer. Both steps are taken in one turn, so that no exit falls between them.
  await whenUnlocked(() => {
    buffer.acknowledge(sequence)
    buffer.restore([body])
  })
  pass.onKept(error)
  if (++pass.keptInARow >= MAX_KEPT_IN_A_ROW) throw error
}

/** Halves a refused batch until the events at fault stand alone. */
async function sendBatch(batch: BufferedEvent[], delivery: Pass): Promise<void> {
  const last = batch.at(-1)
  if (!last) return
  let events: TelemetryEvent[] | undefined
  let rejected: IngestResult['rejected']
  try {
    const parsed = batch.map(({ body }) => JSON.parse(body))
    events = parsed
    rejected = (await whenUnlocked(() => delivery.ingest(parsed))).rejected
  } catch (error) {
    const { code, status } = Object(error)
    if (events && !REFUSALS.has(code) && code !== UNPROVEN_REFUSAL) throw error
    if (batch.length === 1) {
      if (code === UNPROVEN_REFUSAL) return keepForLater(last, error, delivery)
      await whenUnlocked(() => delivery.buffer.discard(last.sequence))
      delivery.hasDropped = true
      return delivery.onRefused(events ? error : new Error('it is not valid JSON'))
    }
    if (status === 413) delivery.maxBytes = Math.min(delivery.maxBytes, countBytes(batch) / 2)
    const middle = batch.length >> 1
    await sendBatch(batch.slice(0, middle), delivery)
    return sendBatch(batch.slice(middle), delivery)
  }
  delivery.keptInARow = 0
  delivery.onProgress()
  for (const { index, reason } of rejected) {
    const event = batch[index]
    if (event) await whenUnlocked(() => delivery.buffer.discard(event.sequence))
    delivery.hasDropped = true
    delivery.onRefused(reason)
  }
  await whenUnlocked(() => delivery.buffer.acknowledge(last.sequence))
}
