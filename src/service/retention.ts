import type { Db } from '../storage/service/tables'
import { elapsed, HOUR_MS, toUtcDay } from '../util/time'
import { type AccountScope, listModels, readAccount, write } from './account'
import { deleteEvents, eventSeqs, WINDOW_MS } from './window'

/** Long enough to set a month beside the same month of the year before. */
export const ROLLUP_DAYS = 400

const BATCH_ROWS = 200

async function deleteOldestExpiredDay({ db, accountId }: AccountScope, firstDayKept: number): Promise<boolean> {
  const oldestDay = db
    .selectFrom('service_rollups')
    .select(db.fn.min('day').as('day'))
    .where('account_id', '=', accountId)
  const result = await db
    .deleteFrom('service_rollups')
    .where('account_id', '=', accountId)
    .where('day', '=', oldestDay)
    .where('day', '<', firstDayKept)
    .executeTakeFirst()
  return result.numDeletedRows > 0
}

/** Once an hour, drops the events and rollups that have grown too old, in short transactions. */
export async function sweepIfDue(scope: AccountScope): Promise<void> {
  const now = scope.now()
  if (elapsed((await readAccount(scope)).swept_at, now) < HOUR_MS) return

  for (const model of await listModels(scope)) {
    const expired = (db: Db) =>
      eventSeqs(db, model)
        .where('called_at', '<', now - WINDOW_MS)
        .limit(BATCH_ROWS)
    while (await expired(scope.db).executeTakeFirst())
      await write(scope, ({ db }) => deleteEvents(db, model, expired(db)))
  }
  let more = true
  while (more) more = await write(scope, (tx) => deleteOldestExpiredDay(tx, toUtcDay(now) - ROLLUP_DAYS))
  await write(scope, ({ db, accountId }) =>
    db.updateTable('service_accounts').set({ swept_at: now }).where('account_id', '=', accountId).execute(),
  )
}
