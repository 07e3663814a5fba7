import { sql } from 'kysely'
import type { TelemetryEvent } from '../core/protocol/event'
import { DAY_MS, elapsed } from '../core/util/time'
import { createPacer } from '../core/util/waiting'
import { WINDOW_EVENTS } from '../learning/optimizer/schedule'
import { type AccountScope, countRows, readModel, updateModel } from './account'
import { type Db, type ModelKey, type ModelRow, matchModel } from './database/tables'
import type { TimedEvent } from './rollups'
import { chooseHalvings, isUrgent, sampleEvent, threadLimit, wantedSpanMs } from './sampling'

/** The window is the sample of a model's recent events that the optimizer learns from. This is its greatest age. */
export const WINDOW_MS = 14 * DAY_MS

/** Calls to further models are reported, but not learned from. */
const MODELS_PER_ACCOUNT = 1000
const PAGE_EVENTS = 50

async function createModel(tx: AccountScope, key: ModelKey): Promise<ModelRow | undefined> {
  if ((await countRows(tx, 'service_models')) >= MODELS_PER_ACCOUNT) return undefined
  return tx.db
    .insertInto('service_models')
    .values({
      ...key,
      next_seq: 0,
      halvings: 0,
      rate_changed_at: 0,
      learned_seq: 0,
      learned_events: 0,
      nominable: 0,
      runs: 0,
      failures: 0,
      leased_at: 0,
    })
    .returningAll()
    .executeTakeFirst()
}

async function countWindow(db: Db, row: ModelRow, from: number, to: number) {
  const recentUnder = (halvings: number) =>
    sql`count(case when thread < ${threadLimit(halvings)} and called_at between ${from} and ${to} then 1 end)`
  const counts = await db
    .selectFrom('service_events')
    .select([
      db.fn.countAll().as('stored'),
      recentUnder(row.halvings).as('recent'),
      recentUnder(row.halvings + 1).as('half'),
    ])
    .where(matchModel(row))
    .executeTakeFirstOrThrow()
  return { stored: Number(counts.stored), recent: Number(counts.recent), recentAtHalfRate: Number(counts.half) }
}

export const selectEventSeqs = (db: Db, key: ModelKey) =>
  db.selectFrom('service_events').select('seq').where(matchModel(key))

/**
 * Selects the rows before deleting them, because without table statistics PostgreSQL reruns a subquery for each row.
 */
export async function deleteEvents(db: Db, key: ModelKey, chosen: ReturnType<typeof selectEventSeqs>): Promise<number> {
  const seqs = (await chosen.execute()).map(({ seq }) => seq)
  if (seqs.length > 0) await db.deleteFrom('service_events').where(matchModel(key)).where('seq', 'in', seqs).execute()
  return seqs.length
}

/** Deletes `count` events, starting with those outside the sample. Deleting every such event at once would be slow. */
async function evict(db: Db, key: ModelKey, halvings: number, count: number): Promise<void> {
  const unsampled = selectEventSeqs(db, key).where('thread', '>=', threadLimit(halvings)).orderBy('thread', 'desc')
  const left = halvings === 0 ? count : count - (await deleteEvents(db, key, unsampled.limit(count)))
  if (left > 0) await deleteEvents(db, key, selectEventSeqs(db, key).orderBy('seq').limit(left))
}

const chooseSpanMs = ({ event }: TimedEvent) => Math.min(wantedSpanMs(event), WINDOW_MS)

const isSettled = (row: ModelRow, newest: TimedEvent) => elapsed(row.rate_changed_at, newest.at) >= chooseSpanMs(newest)

/** Adjusts the sampling rate to the traffic up to `newest`, and trims the window to its size. */
async function rebalance(db: Db, row: ModelRow, newest: TimedEvent): Promise<void> {
  const counts = await countWindow(db, row, newest.at - chooseSpanMs(newest), newest.at)
  const halvings = chooseHalvings(row.halvings, { ...counts, settled: isSettled(row, newest) })
  if (halvings !== row.halvings) await updateModel(db, row, { halvings, rate_changed_at: newest.at })
  if (counts.stored > WINDOW_EVENTS) await evict(db, row, halvings, counts.stored - WINDOW_EVENTS)
}

/** Stores those of one model's events that are in its sample. */
export async function addToWindow(tx: AccountScope, key: ModelKey, events: TimedEvent[]): Promise<void> {
  const oldest = tx.now() - WINDOW_MS
  const fresh = events.filter(({ at, event }) => at >= oldest && !event.memoized && !event.ping)
  if (fresh.length === 0) return
  const row = (await readModel(tx.db, key)) ?? (await createModel(tx, key))
  if (!row) return

  const { account_id, provider, model } = key
  let seq = Number(row.next_seq)
  let { nominable } = row
  const sampled = fresh.flatMap(({ event, at }) => {
    const kept = sampleEvent(event, row.halvings)
    if (!kept) return []
    if (isUrgent(event)) nominable++
    const body = JSON.stringify(kept.event)
    return { account_id, provider, model, seq: seq++, called_at: at, thread: kept.thread, body }
  })
  if (sampled.length > 0) {
    await tx.db.insertInto('service_events').values(sampled).execute()
    await updateModel(tx.db, key, { next_seq: seq, nominable })
  }
  const newest = fresh.reduce((a, b) => (b.at > a.at ? b : a))
  // If no event was added, nothing needs trimming, and the only possible change is a rise in the sample rate.
  const mayChange = sampled.length > 0 || isSettled(row, newest)
  if (seq > WINDOW_EVENTS && mayChange) await rebalance(tx.db, row, newest)
}

/**
 * Yields the sampled events in pages, in order of arrival. It skips those from before the time `since` or the sequence
 * number `firstSeq`, and those stored after `row` was read.
 */
export async function* readWindow(db: Db, row: ModelRow, since: number, firstSeq = 0) {
  const pace = createPacer('awaited')
  let after = firstSeq - 1
  for (;;) {
    const page = await db
      .selectFrom('service_events')
      .select(['seq', 'called_at', 'body'])
      .where(matchModel(row))
      .where('seq', '>', after)
      .where('seq', '<', row.next_seq)
      // Adding 0 hides the index on `thread`, so the database reads by primary key, which is already in order.
      .where(sql<boolean>`thread + 0 < ${threadLimit(row.halvings)}`)
      .where('called_at', '>=', since)
      .orderBy('seq')
      .limit(PAGE_EVENTS)
      .execute()
    yield page.map(({ body, called_at, seq }) => ({
      event: JSON.parse(body) as TelemetryEvent,
      at: Number(called_at),
      seq: Number(seq),
    }))
    const last = page[PAGE_EVENTS - 1]
    if (!last) return
    after = Number(last.seq)
    await pace()
  }
}
