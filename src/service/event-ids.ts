import type { TelemetryEvent } from '../core/protocol/event'
import { DAY_MS } from '../core/util/time'
import { type AccountScope, readAccount, selectOwn, updateAccount } from './account'

/** An event that is sent again within this time is recognised by its id, and not counted twice. */
const IDS_KEPT_MS = 14 * DAY_MS

/** Stores the ids, and returns those that were new. `seq` is the account's count of events, by which ids expire. */
export async function insertIds(tx: AccountScope, ids: string[], seq: number): Promise<Set<string>> {
  const received_at = tx.now()
  const inserted = await tx.db
    .insertInto('service_event_ids')
    .values(ids.map((event_id) => ({ account_id: tx.accountId, event_id, seq, received_at })))
    .onConflict((conflict) => conflict.doNothing())
    .returning('event_id')
    .execute()
  return new Set(inserted.map((row) => row.event_id))
}

/** Deletes up to about `count` of the oldest ids if they have expired. It reads one short range of the index. */
async function forgetOldIds(tx: AccountScope, lastExpiredSeq: number, count: number) {
  const expiredBefore = tx.now() - IDS_KEPT_MS
  const oldest = await selectOwn(tx, 'service_event_ids')
    .select(['seq', 'received_at'])
    .orderBy('seq')
    .limit(1)
    .executeTakeFirstOrThrow()
  if (Number(oldest.seq) > lastExpiredSeq && Number(oldest.received_at) >= expiredBefore) return
  await tx.db
    .deleteFrom('service_event_ids')
    .where('account_id', '=', tx.accountId)
    .where('seq', '>=', oldest.seq)
    .where('seq', '<=', Number(oldest.seq) + count)
    .where((eb) => eb.or([eb('seq', '<=', lastExpiredSeq), eb('received_at', '<', expiredBefore)]))
    .execute()
}

/** Stores the events' ids, and returns the events that are new. It deletes up to two old ids for each new one. */
export async function claimIds(tx: AccountScope, events: TelemetryEvent[], idsKept: number): Promise<TelemetryEvent[]> {
  const account = await readAccount(tx)
  const before = Number(account.events_accepted)
  const ids = events.map(({ event_id }) => event_id)
  const unclaimed = await insertIds(tx, ids, before + events.length)
  if (unclaimed.size === 0) return []

  const fresh = events.filter((event) => unclaimed.delete(event.event_id))
  await updateAccount(tx, {
    events_accepted: before + fresh.length,
    pings_accepted: Number(account.pings_accepted) + fresh.filter((event) => event.ping).length,
  })
  await forgetOldIds(tx, before - idsKept, 2 * fresh.length)
  return fresh
}
