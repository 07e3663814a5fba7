import { elapsed, HOUR_MS, toUtcDay } from '../core/util/time'
import { type AccountScope, listModels, readAccount, selectOwn, updateAccount, write } from './account'
import { deleteExpiredWatches } from './alerts'
import type { Db } from './database/tables'
import { deleteEvents, selectEventSeqs, WINDOW_MS } from './window'

/** Long enough to compare a month with the same month of the year before. */
export const ROLLUP_DAYS = 400

const BATCH_ROWS = 200

async function deleteOldestExpiredDay(tx: AccountScope, firstDayKept: number): Promise<boolean> {
  const oldestDay = selectOwn(tx, 'service_rollups').select(tx.db.fn.min('day').as('day'))
  const result = await tx.db
    .deleteFrom('service_rollups')
    .where('account_id', '=', tx.accountId)
    .where('day', '=', oldestDay)
    .where('day', '<', firstDayKept)
    .executeTakeFirst()
  return result.numDeletedRows > 0
}

/** Once an hour, drops the events, watches and rollups that have grown too old, in short transactions. */
export async function sweepIfDue(scope: AccountScope): Promise<void> {
  const now = scope.now()
  if (elapsed((await readAccount(scope)).swept_at, now) < HOUR_MS) return

  for (const model of await listModels(scope)) {
    const expired = (db: Db) =>
      selectEventSeqs(db, model)
        .where('called_at', '<', now - WINDOW_MS)
        .limit(BATCH_ROWS)
    while (await expired(scope.db).executeTakeFirst())
      await write(scope, ({ db }) => deleteEvents(db, model, expired(db)))
  }
  await write(scope, deleteExpiredWatches)
  let more = true
  while (more) more = await write(scope, (tx) => deleteOldestExpiredDay(tx, toUtcDay(now) - ROLLUP_DAYS))
  await write(scope, (tx) => updateAccount(tx, { swept_at: now }))
}
