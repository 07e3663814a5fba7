import type { SelectQueryBuilder, Updateable } from 'kysely'
import type { Account, AccountUsage } from '../core/protocol/management'
import { createQueue } from '../core/util/serialize'
import { toIsoTime } from '../core/util/time'
import { DatabaseUnavailableError } from './database/deadlines'
import type { AccountMode, Db, ModelKey, ModelRow, Tables } from './database/tables'
import { matchModel } from './database/tables'

/** One account's view of the store. Every query of the service goes through one. */
export interface AccountScope {
  db: Db
  accountId: string
  /** Whole epoch milliseconds. */
  now(): number
  /** A write fails once it has waited this long in the account's queue. By default it waits without limit. */
  turnMs?: number
}

type AccountTable = Exclude<keyof Tables, 'service_schema' | 'service_secrets'>

/** Starts a query on the account's own rows of a table. Kysely cannot type a generic table name, hence the casts. */
export function selectOwn<T extends AccountTable>({ db, accountId }: AccountScope, table: T) {
  const query = db.selectFrom(table as 'service_accounts').where('account_id', '=', accountId)
  return query as unknown as SelectQueryBuilder<Tables, T, object>
}

const selectAccount = (scope: AccountScope) => selectOwn(scope, 'service_accounts').selectAll()

export const updateAccount = ({ db, accountId }: AccountScope, changes: Updateable<Tables['service_accounts']>) =>
  db.updateTable('service_accounts').set(changes).where('account_id', '=', accountId).execute()

export async function ensureAccount(scope: AccountScope, name: string, mode: AccountMode = 'live'): Promise<void> {
  if (await selectAccount(scope).executeTakeFirst()) return
  const now = scope.now()
  await scope.db.transaction().execute((tx) =>
    tx
      .insertInto('service_accounts')
      .values({ account_id: scope.accountId, name, mode, created_at: now, events_accepted: 0, swept_at: now })
      .onConflict((conflict) => conflict.doNothing())
      .execute(),
  )
}

export const readAccount = (scope: AccountScope) => selectAccount(scope).executeTakeFirstOrThrow()

/** Writers that waited in PostgreSQL would take every pooled connection and starve readers, so they queue here. */
const writeQueues = new WeakMap<AccountScope, ReturnType<typeof createQueue>>()

/**
 * Runs `work` in a transaction that locks the account's row, so that writes run one at a time on PostgreSQL as they do
 * on SQLite. `work` must await only statements on the scope that it is given.
 */
export function write<T>(scope: AccountScope, work: (tx: AccountScope) => Promise<T>): Promise<T> {
  const enqueue = writeQueues.get(scope) ?? createQueue()
  writeQueues.set(scope, enqueue)
  const queuedAt = performance.now()
  return enqueue(() => {
    // If the database is stuck, fail now. Otherwise every queued write would wait out its own timeout, one by one.
    if (scope.turnMs && performance.now() - queuedAt >= scope.turnMs) {
      throw new DatabaseUnavailableError(`A write waited over ${scope.turnMs} ms for those before it`)
    }
    return runInTransaction(scope, work)
  })
}

function runInTransaction<T>(scope: AccountScope, work: (tx: AccountScope) => Promise<T>): Promise<T> {
  return scope.db.transaction().execute(async (db) => {
    await db
      .updateTable('service_accounts')
      .set((eb) => ({ name: eb.ref('name') }))
      .where('account_id', '=', scope.accountId)
      .execute()
    return work({ ...scope, db })
  })
}

export const listModels = (scope: AccountScope) =>
  selectOwn(scope, 'service_models').selectAll().orderBy('provider').orderBy('model').execute()

/** Keeps the rows of the given provider and model. A filter that is missing or empty keeps every row. */
export const filterByModel = <Row extends Omit<ModelKey, 'account_id'>>(
  rows: Row[],
  provider?: string,
  model?: string,
) => rows.filter((row) => (!provider || row.provider === provider) && (!model || row.model === model))

export const readModel = (db: Db, key: ModelKey) =>
  db.selectFrom('service_models').selectAll().where(matchModel(key)).executeTakeFirst()

export const updateModel = (db: Db, key: ModelKey, changes: Partial<ModelRow>) =>
  db.updateTable('service_models').set(changes).where(matchModel(key)).execute()

export const toModelKey = ({ account_id, provider, model }: ModelKey): ModelKey => ({ account_id, provider, model })

export async function countRows(scope: AccountScope, table: 'service_events' | 'service_models') {
  const { count } = await selectOwn(scope, table).select(scope.db.fn.countAll().as('count')).executeTakeFirstOrThrow()
  return Number(count)
}

export async function getAccount(scope: AccountScope): Promise<Account> {
  const row = await readAccount(scope)
  return { id: row.account_id, name: row.name, created_at: toIsoTime(row.created_at) }
}

export async function getAccountUsage(scope: AccountScope): Promise<AccountUsage> {
  const { events_accepted, pings_accepted, calls_folded } = await readAccount(scope)
  return {
    calls: Number(events_accepted) - Number(pings_accepted) + Number(calls_folded),
    stored_events: await countRows(scope, 'service_events'),
    models: await countRows(scope, 'service_models'),
  }
}
