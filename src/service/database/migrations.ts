import { sql } from 'kysely'
import { GarnerError } from '../../core/protocol/errors'
import type { Db } from './tables'

const MODEL_COLUMNS = 'account_id text not null, provider text not null, model text not null'

/** One list of statements a version, in SQL that SQLite and PostgreSQL share. Append; never edit a released one. */
const MIGRATIONS: string[][] = [
  [
    `create table service_accounts (
      account_id text not null primary key, name text not null, created_at bigint not null,
      events_accepted bigint not null, swept_at bigint not null, mode text not null)`,
    `create table service_keys (
      key_id text not null primary key, account_id text not null, seq integer not null, name text not null,
      hash text not null unique, scopes text not null, created_at bigint not null, revoked_at bigint)`,
    'create index service_keys_by_account on service_keys (account_id, seq)',
    'create table service_secrets (name text not null primary key, value text not null)',
    `create table service_worker_notes (
      account_id text not null, kind text not null, subject text not null, seq bigint not null, body text not null,
      primary key (account_id, kind, subject))`,
    `create table service_event_ids (
      account_id text not null, event_id text not null, seq bigint not null, received_at bigint not null,
      primary key (account_id, event_id))`,
    'create index service_event_ids_by_age on service_event_ids (account_id, seq)',
    `create table service_models (
      ${MODEL_COLUMNS}, next_seq bigint not null, halvings integer not null, rate_changed_at bigint not null,
      learned_seq bigint not null, learned_events integer not null, runs integer not null, last_run_at bigint,
      nominable integer not null, failures integer not null, last_error text, lease_owner text,
      leased_at bigint not null, newest_version text, pinned_version text,
      primary key (account_id, provider, model))`,
    `create table service_events (
      ${MODEL_COLUMNS}, seq bigint not null, called_at bigint not null, thread bigint not null, body text not null,
      primary key (account_id, provider, model, seq))`,
    'create index service_events_by_thread on service_events (account_id, provider, model, thread, called_at, seq)',
    `create table service_rollups (
      account_id text not null, day integer not null, series text not null, labels text not null,
      calls bigint not null, memoized_calls bigint not null, failed_calls bigint not null,
      calls_without_usage bigint not null, calls_without_price bigint not null, priced_calls bigint not null,
      input_tokens bigint not null, output_tokens bigint not null, cache_read_tokens bigint not null,
      cache_write_tokens bigint not null, cache_write_long_tokens bigint not null,
      cost_usd double precision not null, cost_without_caching_usd double precision not null,
      input_without_caching_usd double precision not null, simulated_real_usd double precision not null,
      simulated_usual_usd double precision not null,
      priced_hits bigint not null, avoided_cost_usd double precision not null,
      primary key (account_id, day, series))`,
    `create table service_manifests (
      ${MODEL_COLUMNS}, version text not null, run integer not null, published_at bigint not null, body text not null,
      primary key (account_id, provider, model, version))`,
    `create table service_insights (
      ${MODEL_COLUMNS}, found_at bigint not null, body text not null,
      primary key (account_id, provider, model))`,
    `create table service_runs (
      ${MODEL_COLUMNS}, run integer not null, body text not null,
      primary key (account_id, provider, model, run))`,
  ],
  ['alter table service_rollups add column partial_calls bigint not null default 0'],
  [
    'alter table service_accounts add column pings_accepted bigint not null default 0',
    'alter table service_rollups add column pings bigint not null default 0',
    'alter table service_rollups add column failed_pings bigint not null default 0',
    'alter table service_rollups add column pings_without_cost bigint not null default 0',
    'alter table service_rollups add column ping_cost_usd double precision not null default 0',
    'alter table service_rollups add column kept_warm_tokens bigint not null default 0',
    'alter table service_rollups add column priced_kept_warm_tokens bigint not null default 0',
    'alter table service_rollups add column ping_savings_usd double precision not null default 0',
    'alter table service_rollups add column held_calls bigint not null default 0',
    'alter table service_rollups add column held_ms double precision not null default 0',
  ],
  [
    'alter table service_accounts add column calls_folded bigint not null default 0',
    'alter table service_rollups add column folded_calls bigint not null default 0',
    'alter table service_rollups add column lost_calls bigint not null default 0',
    'alter table service_rollups add column lost_pings bigint not null default 0',
    'alter table service_rollups add column dropped_from bigint',
    'alter table service_rollups add column dropped_to bigint',
  ],
  [
    'alter table service_rollups add column observed_calls bigint not null default 0',
    'alter table service_rollups add column observed_without_cost bigint not null default 0',
    'alter table service_rollups add column observed_cost_usd double precision not null default 0',
    'alter table service_rollups add column observed_savings_usd double precision not null default 0',
  ],
]

async function readVersion(db: Db): Promise<number> {
  const row = await db.selectFrom('service_schema').select('version').orderBy('version', 'desc').executeTakeFirst()
  return Number(row?.version ?? 0)
}

function refuseNewer(version: number): void {
  if (version <= MIGRATIONS.length) return
  throw new GarnerError(
    `The database has schema version ${version}, newer than this release reads (${MIGRATIONS.length}); upgrade garner-llm`,
    { code: 'SCHEMA_TOO_NEW' },
  )
}

/**
 * Brings the schema up to date, with one read when it already is. `lock` keeps other processes out for the rest of
 * the transaction, on a database where beginning one does not.
 */
export async function migrate(db: Db, lock?: (tx: Db) => Promise<unknown>): Promise<void> {
  // A new database has no table to read. Any other failure comes up again below.
  const seen = await readVersion(db).catch(() => 0)
  refuseNewer(seen)
  if (seen === MIGRATIONS.length) return

  await db.transaction().execute(async (tx) => {
    await lock?.(tx)
    await sql`create table if not exists service_schema (version integer not null primary key)`.execute(tx)
    const version = await readVersion(tx)
    refuseNewer(version)
    for (const [index, statements] of MIGRATIONS.entries()) {
      if (index < version) continue
      for (const statement of statements) await sql.raw(statement).execute(tx)
      await tx
        .insertInto('service_schema')
        .values({ version: index + 1 })
        .execute()
    }
  })
}
