import { randomUUID } from 'node:crypto'
import type { OptimizationResult, OptimizationStatus } from '../core/protocol/management'
import { elapsed, HOUR_MS, MINUTE_MS, toIsoTime } from '../core/util/time'
import { isRunDue, type RunBacklog } from '../learning/optimizer/schedule'
import { type AccountScope, readModel, toModelKey, updateModel, write } from './account'
import { type Db, type ModelKey, type ModelRow, matchModel } from './database/tables'

/** A lease lets one process at a time optimize a model. It must outlast a run, yet expire if its process dies. */
export const LEASE_MS = 2 * MINUTE_MS
const RESULTS_KEPT = 50

const isLeased = (row: ModelRow, now: number) => row.lease_owner !== null && elapsed(row.leased_at, now) < LEASE_MS

const pendingEvents = (row: ModelRow) => Number(row.next_seq) - Number(row.learned_seq)

/** Counts the events that no optimizer run has read yet, over every account and model. */
export async function countPendingEvents(db: Db): Promise<number> {
  const { pending } = await db
    .selectFrom('service_models')
    .select((eb) => eb.fn.sum(eb('next_seq', '-', eb.ref('learned_seq'))).as('pending'))
    .executeTakeFirstOrThrow()
  return Number(pending ?? 0)
}

export const measureBacklog = (row: ModelRow, now: number): RunBacklog => ({
  newEvents: pendingEvents(row),
  windowEvents: row.learned_events,
  elapsedMs: elapsed(row.last_run_at ?? 0, now),
  nominable: row.nominable,
  sampleRate: 2 ** -row.halvings,
})

export function isDue(row: ModelRow, now: number): boolean {
  if (isLeased(row, now)) return false
  const backlog = measureBacklog(row, now)
  if (row.failures > 0) return backlog.elapsedMs >= Math.min(MINUTE_MS * 2 ** (row.failures - 1), 6 * HOUR_MS)
  return isRunDue(backlog)
}

/** Resolves to the model's row, or undefined if another process holds the lease or has just done the work. */
export function takeLease(scope: AccountScope, key: ModelKey, when: 'if-due' | 'now'): Promise<ModelRow | undefined> {
  return write(scope, async ({ db }) => {
    const now = scope.now()
    const row = await readModel(db, key)
    if (!row || (when === 'now' ? isLeased(row, now) : !isDue(row, now))) return undefined
    const lease = { lease_owner: randomUUID(), leased_at: now }
    await updateModel(db, key, lease)
    return { ...row, ...lease }
  })
}

/** Ends a lease, doing `work` in the same transaction. Does neither when another process has taken the lease over. */
export function endLease<T>(
  scope: AccountScope,
  leased: ModelRow,
  work?: (tx: AccountScope, row: ModelRow) => Promise<T>,
) {
  return write(scope, async (tx) => {
    const row = await readModel(tx.db, leased)
    if (!row || row.lease_owner !== leased.lease_owner) return undefined
    await updateModel(tx.db, row, { lease_owner: null })
    return work?.(tx, row)
  })
}

export async function addResult(db: Db, key: ModelKey, run: number, result: OptimizationResult): Promise<void> {
  await db
    .insertInto('service_runs')
    .values({ ...toModelKey(key), run, body: JSON.stringify(result) })
    .execute()
  await db
    .deleteFrom('service_runs')
    .where(matchModel(key))
    .where('run', '<=', run - RESULTS_KEPT)
    .execute()
}

/** Newest first. */
export async function readResults(db: Db, key: ModelKey, count = RESULTS_KEPT): Promise<OptimizationResult[]> {
  const rows = await db
    .selectFrom('service_runs')
    .select('body')
    .where(matchModel(key))
    .orderBy('run', 'desc')
    .limit(count)
    .execute()
  return rows.map(({ body }) => JSON.parse(body))
}

function toStatus(row: ModelRow, now: number): OptimizationStatus['status'] {
  if (isLeased(row, now)) return 'running'
  if (row.failures > 0) return 'failed'
  return row.runs > 0 ? 'completed' : 'idle'
}

export async function readStatus(scope: AccountScope, key: ModelKey): Promise<OptimizationStatus> {
  const row = await readModel(scope.db, key)
  const { provider, model } = key
  if (!row)
    return { provider, model, status: 'idle', last_run_at: null, error: null, pending_events: 0, sample_rate: 1 }
  return {
    provider,
    model,
    status: toStatus(row, scope.now()),
    last_run_at: row.last_run_at === null ? null : toIsoTime(row.last_run_at),
    error: row.last_error,
    pending_events: pendingEvents(row),
    sample_rate: 2 ** -row.halvings,
  }
}
