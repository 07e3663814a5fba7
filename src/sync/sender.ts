import type { TelemetryEvent } from '../protocol/event'
import type { IngestResult } from '../protocol/management'
import type { BufferedEvent, EventBuffer } from '../storage/buffer'
import { whenUnlocked } from '../storage/sqlite'
import { createPacer } from '../util/waiting'

interface BatchLimits {
  events: number
  bytes: number
}

/** An embedded service ingests on the application's event loop, so its batches are small. */
export const EMBEDDED_BATCH: BatchLimits = { events: 50, bytes: Infinity }
/** Under the 1 MiB that many gateways allow a request. */
export const REMOTE_BATCH: BatchLimits = { events: 500, bytes: 1_000_000 }

/** Answers that blame the batch itself. Anything else may be an outage, and loses nothing. */
const REFUSALS = new Set(['BAD_REQUEST', 'PAYLOAD_TOO_LARGE', 'UNPROCESSABLE'])

interface Delivery {
  buffer: EventBuffer
  batch: BatchLimits
  ingest(events: TelemetryEvent[]): Promise<IngestResult>
  onRefused(error: unknown): void
}

/** Sends the events that are in the buffer now, oldest first. Rejects when the rest should be sent later. */
export async function sendBuffered(delivery: Delivery): Promise<void> {
  const { buffer, batch: limits } = delivery
  const pace = createPacer()
  for (let left = await whenUnlocked(() => buffer.size()); left > 0; ) {
    const batch = takeWithin(limits.bytes, await whenUnlocked(() => buffer.oldest(limits.events)))
    // Another process that shares the file has sent the rest.
    if (batch.length === 0) return
    await sendBatch(batch, delivery)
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

/** Halves a refused batch until the events at fault stand alone. */
async function sendBatch(batch: BufferedEvent[], delivery: Delivery): Promise<void> {
  const last = batch.at(-1)
  if (!last) return
  let events: TelemetryEvent[] | undefined
  let rejected: IngestResult['rejected']
  try {
    const parsed = batch.map(({ body }) => JSON.parse(body))
    events = parsed
    rejected = (await whenUnlocked(() => delivery.ingest(parsed))).rejected
  } catch (error) {
    if (events && !REFUSALS.has(Object(error).code)) throw error
    if (batch.length === 1) {
      await whenUnlocked(() => delivery.buffer.discard(last.sequence))
      return delivery.onRefused(events ? error : new Error('it is not valid JSON'))
    }
    const middle = batch.length >> 1
    await sendBatch(batch.slice(0, middle), delivery)
    return sendBatch(batch.slice(middle), delivery)
  }
  for (const { index, reason } of rejected) {
    const event = batch[index]
    if (event) await whenUnlocked(() => delivery.buffer.discard(event.sequence))
    delivery.onRefused(reason)
  }
  await whenUnlocked(() => delivery.buffer.acknowledge(last.sequence))
}
