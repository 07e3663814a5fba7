export type { ExplainedMarker, ExplainedSpan, Explanation } from './client/explain'
export { Garner, type GarnerView } from './client/garner'
export type { CallResult } from './client/types'
export type { MemoStorage } from './memo/stores/memo-storage'
export { type SqliteMemoStorage, type SqliteMemoStorageOptions, sqliteMemoStorage } from './memo/stores/sqlite'
export type { ModelOverride } from './models/types'
export type { CallOptions } from './options/call-options'
export type { GarnerOptions } from './options/garner-options'
export * from './protocol/errors'
export type { TelemetryBlock, TelemetryEvent, Usage } from './protocol/event'
export type { CallSite, Finding } from './protocol/insights'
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
} from './protocol/management'
export type { CacheManifest, MemoCandidate } from './protocol/manifest'
