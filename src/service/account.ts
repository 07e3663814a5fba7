import type { Account, AccountUsage } from '../protocol/management'
import type { AccountMode, Db, ModelKey, ModelRow } from '../storage/service/tables'
import { ofModel } from '../storage/service/tables'
import { toIsoTime } from '../util/time'

/** One account's view of the store. Every query of the service goes through one. */
export interface AccountScope {
  db: Db
  accountId: string
  /** Whole epoch milliseconds. */
  now(): number
}

const accountRow = ({ db, accountId }: AccountScope) =>
  db.selectFrom('service_accounts').selectAll().where('account_id', '=', accountId)

export async function ensureAccount(scope: AccountScope, name: string, mode: AccountMode = 'live'): Promise<void> {
  if (await accountRow(scope).executeTakeFirst()) return
  const now = scope.now()
  await scope.db.transaction().execute((tx) =>
    tx
      .insertInto('service_accounts')
      .values({ account_id: scope.accountId, name, mode, created_at: now, events_accepted: 0, swept_at: now })
      .onConflict((conflict) => conflict.doNothing())
      .execute(),
  )
}

export const readAccount = (scope: AccountScope) => accountRow(scope).executeTakeFirstOrThrow()

/** Writers queue here first. Waiting in PostgreSQL, they would hold every pooled connection and starve the readers. */
const lastWrites = new WeakMap<AccountScope, Promise<unknown>>()

/**
 * A transaction that holds the account's row, so that its writers take turns on PostgreSQL as they do on SQLite.
 * `work` must await nothing but statements on the scope that it is given.
 */
export function write<T>(scope: AccountScope, work: (tx: AccountScope) => Promise<T>): Promise<T> {
  const result = Promise.resolve(lastWrites.get(scope)).then(() => holdingAccount(scope, work))
  lastWrites.set(
    scope,
    result.catch(() => {}),
  )
  return result
}

function holdingAccount<T>(scope: AccountScope, work: (tx: AccountScope) => Promise<T>): Promise<T> {
  return scope.db.transaction().execute(async (db) => {
    await db
      .updateTable('service_accounts')
      .set((eb) => ({ name: eb.ref('name') }))
      .where('account_id', '=', scope.accountId)
      .execute()
    return work({ ...scope, db })
  })
}

export const listModels = ({ db, accountId }: AccountScope) =>
  db
    .selectFrom('service_models')
    .selectAll()
    .where('account_id', '=', accountId)
    .orderBy('provider')
    .orderBy('model')
    .execute()

export const readModel = (db: Db, key: ModelKey) =>
  db.selectFrom('service_models').selectAll().where(ofModel(key)).executeTakeFirst()

export const updateModel = (db: Db, key: ModelKey, changes: Partial<ModelRow>) =>
  db.updateTable('service_models').set(changes).where(ofModel(key)).execute()

export const toModelKey = ({ account_id, provider, model }: ModelKey): ModelKey => ({ account_id, provider, model })

export async function countRows({ db, accountId }: AccountScope, table: 'service_events' | 'service_models') {
  const { count } = await db
    .selectFrom(table)
    .select(db.fn.countAll().as('count'))
    .where('account_id', '=', accountId)
    .executeTakeFirstOrThrow()
  return Number(count)
}

export async function getAccount(scope: AccountScope): Promise<Account> {
  const row = await readAccount(scope)
  return { id: row.account_id, name: row.name, created_at: toIsoTime(row.created_at) }
}

export async function getAccountUsage(scope: AccountScope): Promise<AccountUsage> {
  return {
    calls: Number((await readAccount(scope)).events_accepted),
    stored_events: await countRows(scope, 'service_events'),
    models: await countRows(scope, 'service_models'),
  }
}
