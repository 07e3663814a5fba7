import { type Generated, type Kysely, sql } from 'kysely'

/** PostgreSQL's driver gives a bigint as text, so these are always read through `Number`. Times are epoch ms. */
type Int = number | string

/** Shows in the prefix of the account's keys. */
export type AccountMode = 'live' | 'test'

export interface ModelKey {
  account_id: string
  provider: string
  model: string
}

/** Only loss records and observed calls set these. */
const RARE_COUNTERS = [
  'folded_calls',
  'lost_calls',
  'lost_pings',
  'observed_calls',
  'observed_without_cost',
  'observed_cost_usd',
  'observed_savings_usd',
] as const

export const COUNTERS = [
  'calls',
  'memoized_calls',
  'failed_calls',
  'partial_calls',
  'calls_without_usage',
  'calls_without_price',
  'priced_calls',
  'input_tokens',
  'output_tokens',
  'cache_read_tokens',
  'cache_write_tokens',
  'cache_write_long_tokens',
  'cost_usd',
  'cost_without_caching_usd',
  'input_without_caching_usd',
  'simulated_real_usd',
  'simulated_usual_usd',
  'priced_hits',
  'avoided_cost_usd',
  'pings',
  'failed_pings',
  'pings_without_cost',
  'ping_cost_usd',
  'kept_warm_tokens',
  'priced_kept_warm_tokens',
  'ping_savings_usd',
  'held_calls',
  'held_ms',
  ...RARE_COUNTERS,
] as const

export type Counter = (typeof COUNTERS)[number]

export type RareCounter = (typeof RARE_COUNTERS)[number]
type CounterColumns = Record<Exclude<Counter, RareCounter>, Int> & Record<RareCounter, Generated<Int>>

/** The times of the first and the last dropped event in a total. Null where it has none. */
export interface DroppedSpan {
  dropped_from: Int | null
  dropped_to: Int | null
}

export interface ModelRow extends ModelKey {
  /** How many events have ever entered the window: the next one's `seq`. */
  next_seq: Int
  /** The window keeps one conversation in 2 to this power. */
  halvings: number
  rate_changed_at: Int
  /** `next_seq` when the last completed run began, and how many events it read. */
  learned_seq: Int
  learned_events: number
  /** Events since then that make a run urgent: see `isUrgent`. */
  nominable: number
  /** Completed runs. Numbers the results and the manifests. */
  runs: number
  last_run_at: Int | null
  /** Failed runs in a row. */
  failures: number
  last_error: string | null
  lease_owner: string | null
  leased_at: Int
  newest_version: string | null
  pinned_version: string | null
}

export interface Tables {
  service_schema: { version: number }
  service_accounts: {
    account_id: string
    name: string
    created_at: Int
    events_accepted: Int
    /** The part of `events_accepted` that is not calls. */
    pings_accepted: Generated<Int>
    /** Calls that arrived as sums in loss records, which `events_accepted` leaves out. */
    calls_folded: Generated<Int>
    swept_at: Int
    mode: AccountMode
  }
  /** `hash` is the SHA-256 of the key, and `scopes` is a JSON array. */
  service_keys: {
    key_id: string
    account_id: string
    seq: number
    name: string
    hash: string
    scopes: string
    created_at: Int
    revoked_at: Int | null
  }
  service_secrets: { name: string; value: string }
  /** Workers' manifest acknowledgements and error reports, and what is known of their call sites for alerts. */
  service_worker_notes: {
    account_id: string
    kind: 'ack' | 'error' | 'watch 1' | 'alert'
    subject: string
    seq: Int
    body: string
  }
  service_event_ids: { account_id: string; event_id: string; seq: Int; received_at: Int }
  service_models: ModelRow
  service_events: ModelKey & { seq: Int; called_at: Int; thread: Int; body: string }
  /** `labels` is the JSON of the provider, model, call site and tags, and `series` is its digest. */
  service_rollups: { account_id: string; day: number; series: string; labels: string } & CounterColumns & DroppedSpan
  service_manifests: ModelKey & { version: string; run: number; published_at: Int; body: string }
  service_insights: ModelKey & { found_at: Int; body: string }
  service_runs: ModelKey & { run: number; body: string }
}

export type Db = Kysely<Tables>

/** A `where` clause for one model's rows, in any table that has them. */
export const matchModel = (key: ModelKey) =>
  sql<boolean>`account_id = ${key.account_id} and provider = ${key.provider} and model = ${key.model}`
