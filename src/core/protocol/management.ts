import type { Alert } from './alerts'
import type { Usage } from './event'
import type { CallSite, Finding } from './insights'
import type { CacheManifest } from './manifest'
import type { ObservedTotals, OptionSaving } from './observed'
import type { OptimizationOutcome } from './optimization'

export interface IngestResult {
  accepted: number
  /** Events whose id had been seen before. */
  duplicates: number
  /** Events that will never be accepted, by their place in the batch. */
  rejected: { index: number; reason: string }[]
  /** The alerts that this batch raised. Absent where there are none. */
  alerts?: Alert[]
}

/** The owner of a set of keys, events and manifests. Accounts see nothing of each other. */
export interface Account {
  /** The account's id. */
  id: string
  /** The account's name. */
  name: string
  /** When the account was created, as ISO 8601 text. */
  created_at: string
  /** The key that made this request. Only a server sets it. */
  api_key?: Pick<ApiKey, 'id' | 'name' | 'scopes'>
}

/** What the service holds for an account. */
export interface AccountUsage {
  /** How many calls have ever been ingested. */
  calls: number
  /** How many whole events are kept for learning. */
  stored_events: number
  /** How many models the account has called. */
  models: number
}

/** A permission of an API key. A worker needs `ingest` and `manifest:read`, and `admin` allows everything. */
export type ApiKeyScope = 'ingest' | 'manifest:read' | 'telemetry:read' | 'optimize' | 'admin'

/** An API key of a server, without its secret. */
export interface ApiKey {
  /** The id to give to `revokeApiKey`. */
  id: string
  /** The name that the key was created with. */
  name: string
  /** What the key may do. */
  scopes: ApiKeyScope[]
  /** When the key was created, as ISO 8601 text. */
  created_at: string
  /** When the key was revoked. Null while it works. */
  revoked_at: string | null
}

/** A manifest in a model's history. */
export interface ManifestRecord extends CacheManifest {
  /** When the optimizer published it, as ISO 8601 text. */
  published_at: string
  /** Whether it is kept in force even when newer ones are published. */
  pinned: boolean
}

/** One completed run of the optimizer. */
export interface OptimizationResult extends OptimizationOutcome {
  /** When the run began, as ISO 8601 text. */
  started_at: string
  /** When the run ended, as ISO 8601 text. */
  finished_at: string
  /** The manifest that the run arrived at. */
  manifest_version: string
  /** False when the run arrived at the manifest that was already the newest. */
  published: boolean
}

/** The state of the optimizer for one model. */
export interface OptimizationStatus {
  /** The model's provider. */
  provider: string
  /** The model's id. */
  model: string
  /** Whether a run is in progress, or else how the last one ended. It is `idle` before the first. */
  status: 'idle' | 'running' | 'completed' | 'failed'
  /** The time of the last run, as ISO 8601 text. Null before the first. */
  last_run_at: string | null
  /** Why the last run failed. */
  error: string | null
  /** Events that have entered the learning window since the last run that completed. */
  pending_events: number
  /** The share of conversations that the learning window keeps. */
  sample_rate: number
}

/** What `keepWarm` cost and what it saved. A ping and the call that it helps may fall in different rows. */
export interface PingTotals {
  /** How many pings were sent. */
  sent: number
  /** Pings that the vendor refused or did not answer. */
  failed: number
  /** Pings that may have been billed, but whose usage or price is unknown. The dollars leave them out. */
  without_cost: number
  /** The pings' cost in US dollars, which is also part of the whole `cost_usd`. Null if the cost of every billed one is unknown. */
  cost_usd: number | null
  /** An estimate of the calls' cache reads that would have been writes without a ping. */
  kept_warm_tokens: number
  /** Those tokens at the short write price minus the read price, before the pings' cost. Null if none has a price. */
  estimated_savings_usd: number | null
}

/** How long `stagger` made calls wait. */
export interface HoldTotals {
  /** How many calls were held. */
  calls: number
  /** The sum of their waits in milliseconds. Calls that waited side by side each count in full. */
  total_ms: number
}

/** Calls and pings whose events a worker dropped, because its buffer was full or the service refused them. */
export interface DroppedTotals {
  /** Calls that were added up before they were dropped. The totals include them, but findings and learning do not. */
  folded_calls: number
  /** Calls of which only the number is known. Every other figure leaves them out, `calls` included. */
  lost_calls: number
  /** Pings of which only the number is known. */
  lost_pings: number
  /** The start of the first of them all, as ISO 8601 text. */
  from: string
  /** The start of the last. */
  to: string
}

/**
 * Sums over calls. Tokens are what the vendor reported, and dollars are arithmetic on them. A figure is null when it
 * is unknown for every call that reached the vendor; otherwise `calls_without_usage` and `calls_without_price` say how
 * many calls it leaves out.
 */
export interface TelemetryTotals {
  /** All calls, memoized and failed ones included. */
  calls: number
  /** Calls that were answered locally. They add no tokens and no cost. */
  memoized_calls: number
  /** Calls whose callback threw, or whose answer reported an error. */
  failed_calls: number
  /** Streams that were cut short, which may have cost more than they reported. An older server leaves this out. */
  partial_calls?: number
  /** Calls that the vendor answered without reporting usage. */
  calls_without_usage: number
  /** Calls with usage, whose price is unknown. */
  calls_without_price: number
  /** The tokens that vendors reported for calls. Those of pings are left out. */
  usage: Usage | null
  /** The share of prompt tokens that were read from the vendor's cache. */
  cache_hit_rate: number | null
  /** The cost in US dollars, including pings and the fees for creating and storing explicit caches. */
  cost_usd: number | null
  /** What the same tokens would have cost at the plain price. */
  cost_without_caching_usd: number | null
  /** The saving against no caching. It is negative for a loss. */
  savings_usd: number | null
  /**
   * Simulated: the cost with markers on the tools, the system prompt and the last message. Null until the optimizer has
   * run. In a sum, calls that could not be simulated count at their real cost. The usual rule sends no pings.
   */
  cost_with_usual_rule_usd: number | null
  /** What the memoized calls would have cost, which the figures above leave out. Null if none of them has a price. */
  avoided_cost_usd: number | null
  /** Absent where no ping was sent and no call gained from one. An older server leaves this out. */
  pings?: PingTotals
  /** Absent where no call was held. An older server leaves this out. */
  holds?: HoldTotals
  /** Absent where no worker has reported dropping an event. An older server leaves this out. */
  dropped?: DroppedTotals
  /** The part of the calls that was made in observe mode. Absent where there was none. */
  observed?: ObservedTotals
}

/** The totals of a period. */
export interface TelemetrySummary extends TelemetryTotals {
  /** The number of days that was asked for. */
  days: number
  /** The start of the period: the UTC midnight at or before `days` ago, since totals are kept by day. */
  since: string
  /** What options would add to Garner's saving, the largest first. Set only where the period has observed calls. */
  option_savings?: OptionSaving[]
}

/** The totals of one day, model, call site and set of tags. */
export interface CostBreakdownRow extends TelemetryTotals {
  /** The UTC day, as YYYY-MM-DD. */
  date: string
  /** The provider that the calls went to. */
  provider: string
  /** The model that answered. */
  model: string
  /** Empty when the events named no call site. `(other)` pools the sites beyond the daily limit. */
  site: string
  /** The calls' tags. One that had too many values that day has the value `(other)`. */
  tags: Record<string, string>
}

/** How often one block of a prompt has been sent. */
export interface BlockFrequency {
  /** The provider that it was sent to. */
  provider: string
  /** The model that it was sent to. */
  model: string
  /** The hash of the block's text. */
  hash: string
  /** Its tokens, estimated from its length. */
  tokens: number
  /** Appearances in the learning window, which under heavy traffic is a sample. */
  count: number
  /** The appearances in which it stood at or before the request's last marker. */
  cached_count: number
}

/** The type of `g.account`. Keys exist only on a server, and managing them needs the `admin` scope. */
export interface AccountApi {
  /** Returns the account that this Garner reports to. */
  get(): Promise<Account>
  /** Returns how much the service holds for the account. */
  getUsage(): Promise<AccountUsage>
  /** Lists the account's keys, revoked ones included. */
  listApiKeys(): Promise<{ api_keys: ApiKey[] }>
  /**
   * Creates a key. Only its hash is stored, so the returned `key` can't be shown again.
   * @example const { key } = await g.account.createApiKey('workers', ['ingest', 'manifest:read'])
   */
  createApiKey(name: string, scopes: ApiKeyScope[]): Promise<{ id: string; key: string }>
  /** Revokes a key, which stops working at once. */
  revokeApiKey(id: string): Promise<void>
}

/** The type of `g.manifest`. */
export interface ManifestApi {
  /** Returns the manifest in force: the pinned one, else the newest, else an empty one. */
  get(provider: string, model: string): Promise<{ data: CacheManifest }>
  /** Lists the manifest in force for each model that has one. */
  listAll(): Promise<{ manifests: ManifestRecord[] }>
  /** Lists a model's manifests, newest first. */
  getHistory(provider: string, model: string): Promise<{ manifests: ManifestRecord[] }>
  /**
   * Keeps one version in force until `unpin`. Workers follow at their next refresh.
   * @example await g.manifest.pin('anthropic', 'claude-sonnet-5-5', version)
   */
  pin(provider: string, model: string, version: string): Promise<void>
  /** Puts the newest manifest back in force. */
  unpin(provider: string, model: string): Promise<void>
}

/** The type of `g.optimization`. The optimizer runs by itself, so most applications never need this. */
export interface OptimizationApi {
  /**
   * Runs the optimizer now, and resolves when the run ends, or with `running` if another process is running it.
   * @example const { status } = await g.optimization.trigger('anthropic', 'claude-sonnet-5-5')
   */
  trigger(provider: string, model: string): Promise<OptimizationStatus>
  /** Returns the optimizer's state for a model. */
  getStatus(provider: string, model: string): Promise<OptimizationStatus>
  /** Lists the latest completed runs, newest first. */
  getResults(provider: string, model: string): Promise<{ results: OptimizationResult[] }>
}

/** The type of `g.telemetry`. `days` defaults to 30, and `provider` and `model` are optional filters. */
export interface TelemetryApi {
  /**
   * Returns the calls, spend and savings of the last `days`.
   * @example const { cost_usd, savings_usd } = await g.telemetry.getSummary(7)
   */
  getSummary(days?: number): Promise<TelemetrySummary>
  /** Returns the same figures by day, model, call site and tags. */
  getCostBreakdown(days?: number, provider?: string): Promise<{ cost_breakdown: CostBreakdownRow[] }>
  /** Lists the hashes of prompt blocks, the most frequent first. */
  getBlockFrequencies(days?: number, provider?: string, model?: string): Promise<{ blocks: BlockFrequency[] }>
  /**
   * Lists the avoidable costs that each model's latest optimizer run found, the costliest first.
   * @example for (const { message, advice } of (await g.telemetry.getFindings()).findings) console.log(message, advice)
   */
  getFindings(provider?: string, model?: string): Promise<{ findings: Finding[] }>
  /** Lists the alerts that stand: those whose call site has neither recovered nor gone quiet. */
  getAlerts(provider?: string, model?: string): Promise<{ alerts: Alert[] }>
  /** Lists the call sites that each model's latest optimizer run saw, the busiest first. */
  getCallSites(provider?: string, model?: string): Promise<{ sites: CallSite[] }>
}

export interface ManagementApi {
  account: AccountApi
  manifest: ManifestApi
  optimization: OptimizationApi
  telemetry: TelemetryApi
}
