export type { CallResult } from './client/call'
export type { CallOptions } from './client/call-options'
export type { ExplainedMarker, ExplainedSpan, Explanation } from './client/explain'
export { Garner, type GarnerView } from './client/garner'
export type { GarnerOptions } from './client/options'
export { type SqliteMemoStorage, type SqliteMemoStorageOptions, sqliteMemoStorage } from './client/sqlite-memo-storage'
export type { ModelOverride } from './models/types'
export {
  AuthenticationError,
  BadRequestError,
  ConflictError,
  ConnectionError,
  GarnerError,
  InternalServerError,
  NotFoundError,
  PermissionDeniedError,
  RateLimitError,
  TimeoutError,
  UnprocessableEntityError,
} from './protocol/errors'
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
export type { MemoStorage } from './protocol/memo-storage'
