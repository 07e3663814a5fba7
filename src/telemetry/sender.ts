import type { TelemetryEvent } from '../protocol/event'
import type { IngestResult } from '../protocol/management'
import type { BufferedEvent, EventBuffer } from './buffer'
import { pacer, whenUnlocked } from './waiting'

const BATCH_SIZE = 50
/** Answers that blame the batch itself. Anything else may be an outage, and loses nothing. */
const REFUSALS = new Set([400, 413, 422])

export interface Delivery {
  buffer: EventBuffer
  ingest(events: TelemetryEvent[]): Promise<IngestResult>
  onRefused(error: unknown): void
}

/** Sends the events that are in the buffer now, oldest first. Rejects when the rest should be sent later. */
export async function sendBuffered(delivery: Delivery): Promise<void> {
  const { buffer } = delivery
  const pace = pacer()
  for (let left = await whenUnlocked(() => buffer.size()); left > 0; left -= BATCH_SIZE) {
    await sendBatch(await whenUnlocked(() => buffer.oldest(BATCH_SIZE)), delivery)
    await pace()
  }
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
    if (events && !REFUSALS.has(Object(error).status)) throw error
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
