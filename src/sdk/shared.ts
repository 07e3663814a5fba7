import type { CacheManifest } from '../core/protocol/manifest'
import type { Guard } from '../core/util/guard'
import type { Warn } from '../core/util/warnings'
import type { Hasher } from '../vendors/prompt/hasher'
import type { ChangeLog } from './changes'
import type { Settings } from './options/garner-options'

/** What the parts of one Garner have in common. `client/instance.ts` makes it. */
export interface Shared {
  settings: Settings
  hasher: Hasher
  /** Only with `showChanges`. */
  changes?: ChangeLog | undefined
  getManifest(provider: string, model: string): CacheManifest | undefined
  warn: Warn
  guard: Guard
  /** Reports a fault of Garner's own, as `guard` does. */
  onError(error: unknown): void
}
