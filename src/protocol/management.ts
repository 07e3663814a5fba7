import type { Usage } from './event'
import type { CallSite, Finding } from './insights'
import type { CacheManifest } from './manifest'
import type { OptimizationOutcome } from './optimization'

export interface IngestResult {
  accepted: number
  /** Events whose id had been seen before. */
  duplicates: number
  /** Events that will never be accepted, by their place in the batch. */
  rejected: { index: number; reason: string }[]
}

export interface Account {
  id: string
  name: string
  created_at: string
  /** From a server: the key that asked. */
  api_key?: Pick<ApiKey, 'id' | 'name' | 'scopes'>
}

/** What the service holds for an account. */
export interface AccountUsage {
  /** Every call ever ingested. */
  calls: number
  /** Whole events kept for learning. */
  stored_events: number
  models: number
}

export type ApiKeyScope = 'ingest' | 'manifest:read' | 'telemetry:read' | 'optimize' | 'admin'

export interface ApiKey {
  id: string
  name: string
  scopes: ApiKeyScope[]
  created_at: string
  revoked_at: string | null
}

export interface ManifestRecord extends CacheManifest {
  published_at: string
  pinned: boolean
}

export interface OptimizationResult extends OptimizationOutcome {
  started_at: string
  finished_at: string
  manifest_version: string
  /** False when the run arrived at the manifest that was already the newest. */
  published: boolean
}

export interface OptimizationStatus {
  provider: string
  model: string
  status: 'idle' | 'running' | 'completed' | 'failed'
  last_run_at: string | null
  /** Why the last run failed. */
  error: string | null
  /** Events that have entered the learning window since the last run that completed. */
  pending_events: number
  /** The share of conversations that the learning window keeps. */
  sample_rate: number
}

/**
 * Sums over calls. Tokens are what the vendor reported, and dollars are arithmetic on them. A figure is null when it
 * is unknown for every call that reached the vendor; otherwise `calls_without_usage` and `calls_without_price` say how
 * many calls it leaves out.
 */
export interface TelemetryTotals {
  /** All calls, memoized and failed ones included. */
  calls: number
  /** Answered locally. They add no tokens and no cost. */
  memoized_calls: number
  failed_calls: number
  /** Streams that were cut short, which may have cost more than they reported. An older server leaves this out. */
  partial_calls?: number
  /** Calls that the vendor answered without reporting usage. */
  calls_without_usage: number
  /** Calls with usage, whose price is unknown. */
  calls_without_price: number
  usage: Usage | null
  /** The share of prompt tokens that were read from the vendor's cache. */
  cache_hit_rate: number | null
  /** Includes the fees for creating and storing explicit caches. */
  cost_usd: number | null
  cost_without_caching_usd: number | null
  /** Against no caching. Negative for a loss. */
  savings_usd: number | null
  /**
   * Simulated: the cost with markers on the tools, the system prompt and the last message. Null until the optimizer has
   * run. In a sum, calls that could not be simulated count at their real cost.
   */
  cost_with_usual_rule_usd: number | null
  /** What the memoized calls would have cost, which the figures above leave out. Null if none of them has a price. */
  avoided_cost_usd: number | null
}

export interface TelemetrySummary extends TelemetryTotals {
  days: number
  /** The start of the period: the UTC midnight at or before `days` ago, since totals are kept by day. */
  since: string
}

export interface CostBreakdownRow extends TelemetryTotals {
  /** The UTC day, as YYYY-MM-DD. */
  date: string
  provider: string
  model: string
  /** Empty when the events named no call site. `(other)` pools the sites and tags beyond the daily limit. */
  site: string
  tags: Record<string, string>
}

export interface BlockFrequency {
  provider: string
  model: string
  hash: string
  tokens: number
  /** Appearances in the learning window, which under heavy traffic is a sample. */
  count: number
  cached_count: number
}

export interface AccountApi {
  get(): Promise<Account>
  getUsage(): Promise<AccountUsage>
  listApiKeys(): Promise<{ api_keys: ApiKey[] }>
  /** The key is shown this once. */
  createApiKey(name: string, scopes: ApiKeyScope[]): Promise<{ id: string; key: string }>
  revokeApiKey(id: string): Promise<void>
}

export interface ManifestApi {
  /** The manifest in force: the pinned one, else the newest, else an empty one. */
  get(provider: string, model: string): Promise<{ data: CacheManifest }>
  /** The manifest in force for each model that has one. */
  listAll(): Promise<{ manifests: ManifestRecord[] }>
  /** Newest first. */
  getHistory(provider: string, model: string): Promise<{ manifests: ManifestRecord[] }>
  pin(provider: string, model: string, version: string): Promise<void>
  unpin(provider: string, model: string): Promise<void>
}

export interface OptimizationApi {
  /** Runs the optimizer now, and resolves once the run has ended, or as `running` if another process is at it. */
  trigger(provider: string, model: string): Promise<OptimizationStatus>
  getStatus(provider: string, model: string): Promise<OptimizationStatus>
  /** The latest completed runs, newest first. */
  getResults(provider: string, model: string): Promise<{ results: OptimizationResult[] }>
}

/** `days` is 30 unless given. */
export interface TelemetryApi {
  getSummary(days?: number): Promise<TelemetrySummary>
  getCostBreakdown(days?: number, provider?: string): Promise<{ cost_breakdown: CostBreakdownRow[] }>
  /** The most frequent blocks first. */
  getBlockFrequencies(days?: number, provider?: string, model?: string): Promise<{ blocks: BlockFrequency[] }>
  /** From each model's latest optimizer run, the costliest first. */
  getFindings(provider?: string, model?: string): Promise<{ findings: Finding[] }>
  /** From the same runs, the busiest first. */
  getCallSites(provider?: string, model?: string): Promise<{ sites: CallSite[] }>
}

export interface ManagementApi {
  account: AccountApi
  manifest: ManifestApi
  optimization: OptimizationApi
  telemetry: TelemetryApi
}
