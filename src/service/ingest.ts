import type { Alert } from '../core/protocol/alerts'
import { BadRequestError } from '../core/protocol/errors'
import type { TelemetryEvent } from '../core/protocol/event'
import { isLossRecord } from '../core/protocol/losses'
import type { IngestResult } from '../core/protocol/management'
import { checkEvent } from '../core/protocol/schemas'
import { DAY_MS, toIsoTime } from '../core/util/time'
import { createPacer } from '../core/util/waiting'
import { loadPricesFor } from '../vendors/billing/event-prices'
import { type AccountScope, write } from './account'
import { watchEvents } from './alerts'
import { claimIds } from './event-ids'
import { ingestLosses } from './losses'
import { addToRollups, type TimedEvent } from './rollups'
import { addToWindow } from './window'

/** An event's id is forgotten once this many newer events of its account have arrived. */
const DEFAULT_IDS_KEPT = 50_000

/** Events in one transaction: few enough that it holds the event loop for only a few milliseconds. */
const CHUNK_EVENTS = 64

export interface IngestOptions {
  /** How many of the newest event ids are recognised when they come again. */
  idsKept?: number
  chunkEvents?: number
  /** Called after each batch. `lagMs` is the age of the first event in the first chunk that had anything new. */
  onBatch?(result: IngestResult, lagMs: number | undefined): void
  /** Called once for each alert, when the events that raised it have been stored. */
  onAlert?(alert: Alert): void
}

/** A placeholder for an event that was rejected before parsing, so that the others keep their indexes in the batch. */
export class UnreadEvent {
  constructor(readonly reason: string) {}
}

/** An event from the future would stay in every report and window, so it counts as happening now. */
function assignTime(event: TelemetryEvent, now: number): TimedEvent {
  const at = Date.parse(event.timestamp)
  return at <= now + DAY_MS ? { event, at } : { event: { ...event, timestamp: toIsoTime(now) }, at: now }
}

async function store(tx: AccountScope, events: TelemetryEvent[], idsKept: number) {
  const now = tx.now()
  const fresh = (await claimIds(tx, events, idsKept)).map((event) => assignTime(event, now))
  const alerts: Alert[] = []
  if (fresh.length === 0) return { accepted: 0, alerts }
  await addToRollups(tx, fresh)
  for (let rest = fresh; rest[0]; ) {
    const { provider, model } = rest[0].event
    const isSame = ({ event }: TimedEvent) => event.provider === provider && event.model === model
    const [key, own] = [{ account_id: tx.accountId, provider, model }, rest.filter(isSame)]
    await addToWindow(tx, key, own)
    alerts.push(...(await watchEvents(tx, key, own)))
    rest = rest.filter((other) => !isSame(other))
  }
  return { accepted: fresh.length, alerts }
}

/** Each chunk commits whole or not at all, so a batch that failed halfway can be sent again. */
export async function ingest(
  scope: AccountScope,
  batch: unknown,
  { idsKept = DEFAULT_IDS_KEPT, chunkEvents = CHUNK_EVENTS, onBatch, onAlert }: IngestOptions,
): Promise<IngestResult> {
  if (!Array.isArray(batch)) throw new BadRequestError('events must be an array')
  const result: IngestResult = { accepted: 0, duplicates: 0, rejected: [] }
  const pace = createPacer('awaited')
  let lagMs: number | undefined
  for (let start = 0; start < batch.length; start += chunkEvents) {
    const events: TelemetryEvent[] = []
    for (const [offset, input] of batch.slice(start, start + chunkEvents).entries()) {
      if (isLossRecord(input)) {
        await ingestLosses(scope, input, start + offset, result)
        continue
      }
      const checked = input instanceof UnreadEvent ? input : checkEvent(input)
      if ('event' in checked) events.push(checked.event)
      else result.rejected.push({ index: start + offset, reason: checked.reason })
    }
    await loadPricesFor(events)
    const stored = events.length > 0 ? await write(scope, (tx) => store(tx, events, idsKept)) : undefined
    const { accepted = 0, alerts = [] } = stored ?? {}
    for (const alert of alerts) onAlert?.(alert)
    if (alerts.length > 0) result.alerts = [...(result.alerts ?? []), ...alerts]
    if (accepted > 0 && events[0]) lagMs ??= scope.now() - Date.parse(events[0].timestamp)
    result.accepted += accepted
    result.duplicates += events.length - accepted
    await pace()
  }
  onBatch?.(result, lagMs)
  return result
}
