import { LRUCache } from 'lru-cache'
import type { CacheManifest } from '../../protocol/manifest'
import { MAX_MODELS } from '../../telemetry/buffer'
import type { Storage } from '../../telemetry/storage'
import { pacer, whenUnlocked } from '../../telemetry/waiting'
import { describeError, type Warn } from '../warnings'
import type { Connection } from './connection'

interface Tracked {
  provider: string
  model: string
  manifest?: CacheManifest
  /** A copy from disk that no call has asked for is not refreshed. */
  wanted: boolean
  /** When the backend was last asked. Undefined means that it should be asked now. */
  checkedAt?: number | undefined
}

export interface ManifestCacheOptions {
  storage: Storage
  connection: Connection
  intervalMs: number
  now(): number
  warn: Warn
  onNewModel(): void
}

/** The manifests in force, in memory, with a copy on disk for the next start. */
export class ManifestCache {
  private readonly models = new LRUCache<string, Tracked>({ max: MAX_MODELS })

  constructor(private readonly options: ManifestCacheOptions) {}

  get(provider: string, model: string): CacheManifest | undefined {
    const tracked = this.track(provider, model)
    if (!tracked.wanted) {
      tracked.wanted = true
      this.options.onNewModel()
    }
    return tracked.manifest
  }

  markChanged(provider: string, model: string): void {
    Object.assign(this.track(provider, model), { wanted: true, checkedAt: undefined })
  }

  async loadStored(): Promise<void> {
    const { storage } = this.options
    if (!storage.exists()) return
    const pace = pacer()
    const stored = await whenUnlocked(() => storage.use(({ buffer }) => buffer.storedManifests()))
    for (const { provider, model, body } of stored) {
      const manifest = await this.validate(provider, model, () => JSON.parse(body))
      // What is already in memory came from the backend, and is fresher.
      if (manifest) this.track(provider, model).manifest ??= manifest
      await pace()
    }
  }

  /** Fetches every manifest that is due. One model's failure does not hold up the others. */
  async refresh(): Promise<void> {
    const due = [...this.models.values()].filter((tracked) => this.dueIn(tracked) <= 0)
    // An embedded service with no file has nothing to give, and asking would create one.
    if (due.length === 0 || !this.options.storage.exists()) return
    const pace = pacer()
    const failures: unknown[] = []
    for (const tracked of due) {
      await this.fetch(tracked).catch((error) => {
        tracked.checkedAt = undefined
        failures.push(error)
      })
      await pace()
    }
    if (failures.length > 0) throw failures[0]
  }

  /** Milliseconds until the next refresh, or Infinity. */
  nextDueIn(): number {
    return Math.min(...[...this.models.values()].map((tracked) => this.dueIn(tracked)))
  }

  private dueIn({ wanted, checkedAt }: Tracked): number {
    if (!wanted) return Infinity
    if (checkedAt === undefined) return 0
    const { intervalMs, now } = this.options
    // A clock that has jumped back must not postpone the refresh until it catches up.
    return intervalMs > 0 ? intervalMs - Math.abs(now() - checkedAt) : Infinity
  }

  private async fetch(tracked: Tracked): Promise<void> {
    const { connection, storage, now } = this.options
    const { provider, model } = tracked
    // Set first, so that a change announced during the fetch causes another.
    tracked.checkedAt = now()
    const known = tracked.manifest?.manifest_version
    const answer = await connection.use((backend) => backend.fetchManifest(provider, model, known))
    if (answer === undefined) return
    const manifest = await this.validate(provider, model, () => answer)
    if (!manifest || manifest.manifest_version === tracked.manifest?.manifest_version) return
    tracked.manifest = manifest
    const body = JSON.stringify(manifest)
    await whenUnlocked(() => storage.use(({ buffer }) => buffer.saveManifest(provider, model, body)))
  }

  private async validate(provider: string, model: string, read: () => unknown): Promise<CacheManifest | undefined> {
    const { parseManifest } = await import('../../protocol/schemas')
    try {
      const manifest = parseManifest(read(), provider, model)
      if (manifest.provider === provider && manifest.model === model) return manifest
      throw new Error('it is for another model')
    } catch (error) {
      this.options.warn('manifest', `Refused a manifest for ${provider} ${model}: ${describeError(error)}`)
      return undefined
    }
  }

  private track(provider: string, model: string): Tracked {
    const key = `${provider}\0${model}`
    let tracked = this.models.get(key)
    if (!tracked) {
      tracked = { provider, model, wanted: false }
      this.models.set(key, tracked)
    }
    return tracked
  }
}
