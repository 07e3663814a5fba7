import type { TelemetryEvent } from '../../core/protocol/event'
import type { CacheManifest } from '../../core/protocol/manifest'
import type { Guard } from '../../core/util/guard'
import type { Json } from '../../core/util/json'
import type { Warn } from '../../core/util/warnings'
import type { Route } from '../../vendors/routing/detect'
import type { Digester } from './key'
import type { MemoizableRequest, MemoOptions } from './memoizable'
import type { MemoStoreSettings } from './store'

/** What the memoizer needs of a call. It adds `memoizable` before the call goes on to the vendor. */
export interface MemoCall {
  params: Json
  route: Route
  options: MemoOptions
  memoizable?: MemoizableRequest
  onHit(buildEvent: () => TelemetryEvent): void
}

export type MemoResult<T> = { response: T; memoized: boolean }
export type Send<T> = (call: MemoCall) => Promise<T>

export interface MemoizerParts {
  settings: MemoStoreSettings & { memoizationEnabled: boolean; mode: 'optimize' | 'observe' }
  hasher: Digester
  getManifest(provider: string, model: string): CacheManifest | undefined
  guard: Guard
  warn: Warn
}
