export type { Alert } from './core/protocol/alerts'
export * from './core/protocol/errors'
export type { TelemetryBlock, TelemetryEvent, Usage } from './core/protocol/event'
export type { CallSite, Finding } from './core/protocol/insights'
export type {
  Account,
  AccountUsage,
  ApiKey,
  ApiKeyScope,
  BlockFrequency,
  CostBreakdownRow,
  ManifestRecord,
  OptimizationResult,
  OptimizationStatus,
  TelemetrySummary,
} from './core/protocol/management'
export type { CacheManifest, MemoCandidate } from './core/protocol/manifest'
export type { ExplainedMarker, ExplainedSpan, Explanation } from './sdk/client/explain'
export { Garner, type GarnerView } from './sdk/client/garner'
export type { CallResult } from './sdk/client/types'
export type { MemoStorage } from './sdk/memo/stores/memo-storage'
export { type SqliteMemoStorage, type SqliteMemoStorageOptions, sqliteMemoStorage } from './sdk/memo/stores/sqlite'
export type { CallOptions } from './sdk/options/call-options'
export type { GarnerOptions } from './sdk/options/garner-options'
export type { ModelOverride } from './vendors/models/types'
