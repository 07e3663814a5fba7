import type { KeyObject } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { CacheManifest } from '../../core/protocol/manifest'
import { asObject } from '../../core/util/json'
import { elapsed } from '../../core/util/time'
import { createPacer } from '../../core/util/waiting'
import { describeError, type Warn } from '../../core/util/warnings'
import { MAX_MODELS } from '../../storage/buffer'
import { whenUnlocked } from '../../storage/sqlite'
import type { Storage } from '../../storage/storage'
import type { Connection } from './connection'
import { checkSignature, type PinnedManifests, toMapKey } from './pinned'
import { stopsEveryRequest } from './remote/answer'

/** Models that fall due within a second of each other are refreshed in one run. */
const MIN_REST_MS = 1000
/** Asking again at once would get the same refusal. */
const PERMANENT_REFUSALS = ['BAD_REQUEST', 'FORBIDDEN', 'UNPROCESSABLE']

export const isPermanentRefusal = (error: unknown) => PERMANENT_REFUSALS.includes(Object(error).code)

interface Tracked {
  provider: string
  model: string
  manifest?: CacheManifest
  /** The manifest as it arrived, until it is on disk. Its signature also covers the fields that validation drops. */
  unsaved?: unknown
  /** Whether this model's manifest was fetched by itself. The account's list may be older, and must not replace it. */
  isFetched?: boolean
  /** Whether anything has asked for it. A manifest that was only loaded in advance is not refreshed. */
  wanted: boolean
  /** Whether a call has asked for it, and not only a management script. */
  used: boolean
  /** The version that the latest call ran under. */
  usedVersion?: string
  /** The last version that this worker told the server it is using. */
  acknowledged?: string
  /** When the backend was last asked. Undefined means that it should be asked now. */
  checkedAt?: number | undefined
}

interface ManifestCacheOptions {
  storage: Storage
  connection: Connection
  pinned: PinnedManifests | undefined
  publicKey: KeyObject | undefined
  acknowledge: ((provider: string, model: string, version: string) => Promise<void>) | undefined
  intervalMs: number
  now(): number
  warn: Warn
  onNewModel(): void
}

/** The manifests in force: the pinned ones, else those in memory, which have a copy on disk for the next start. */
export class ManifestCache {
  private readonly models = new LRUCache<string, Tracked>({ max: MAX_MODELS })

  constructor(private readonly options: ManifestCacheOptions) {}

  get(provider: string, model: string): CacheManifest | undefined {
    const tracked = this.track(provider, model)
    if (!tracked.used) {
      tracked.used = tracked.wanted = true
      this.options.onNewModel()
    }
    return this.options.pinned?.get(provider, model) ?? tracked.manifest
  }

  /** Notes the version that a real call used. Only such a version is acknowledged to the server. */
  noteUsed(provider: string, model: string, version: string | null): void {
    if (!this.options.acknowledge || !version) return
    const tracked = this.models.peek(toMapKey(provider, model))
    if (!tracked || tracked.usedVersion === version) return
    tracked.usedVersion = version
    this.options.onNewModel()
  }

  markChanged(provider: string, model: string): void {
    Object.assign(this.track(provider, model), { wanted: true, checkedAt: undefined })
  }

  async loadStored(): Promise<void> {
    const { storage, pinned } = this.options
    await pinned?.validate()
    if (!storage.exists()) return
    const pace = createPacer()
    const stored = await whenUnlocked(() => storage.use(({ manifests }) => manifests?.storedManifests() ?? []))
    for (const { provider, model, body } of stored) {
      const manifest = await this.validate(provider, model, () => JSON.parse(body))
      // What is already in memory came from the backend, and is fresher.
      if (manifest) this.track(provider, model).manifest ??= manifest
      await pace()
    }
  }

  /** Takes all of the account's manifests at once, so that a model's first call has one. */
  async loadListed(fetchManifests: () => Promise<unknown[]>): Promise<void> {
    const { pinned, now } = this.options
    // A pinned manifest that names no model applies to all of them, so there is nothing to fetch.
    if (pinned?.get('', '')) return
    const askedAt = now()
    const pace = createPacer()
    for (const arrived of await fetchManifests()) {
      const { provider, model } = asObject(arrived)
      if (typeof provider !== 'string' || typeof model !== 'string' || pinned?.get(provider, model)) continue
      // A model that may never be called must not push out one that is.
      if (this.models.size >= MAX_MODELS && !this.models.has(toMapKey(provider, model))) continue
      const manifest = await this.validate(provider, model, () => arrived)
      if (manifest) {
        const tracked = this.track(provider, model)
        if (!tracked.isFetched) this.adopt(tracked, manifest, arrived)
        if (!tracked.wanted) tracked.checkedAt = askedAt
      }
      await pace()
    }
  }

  /** Fetches every manifest that is due. One model's failure does not hold up the others. */
  async refresh(): Promise<void> {
    const due = [...this.models.values()].filter((tracked) => this.dueIn(tracked) <= 0)
    if (due.length > 0 && !this.options.connection.exists()) return
    for (const tracked of [...this.models.values()]) if (tracked.used) await this.save(tracked)
    const pace = createPacer()
    const failures: unknown[] = []
    for (const tracked of due) {
      await this.fetch(tracked).catch((error) => {
        if (!isPermanentRefusal(error)) tracked.checkedAt = undefined
        if (stopsEveryRequest(error)) throw error
        failures.push(error)
      })
      await pace()
    }
    if (failures.length > 0) throw failures[0]
  }

  /** Tells a server which versions calls are using. Never rejects, and tries again on the next refresh. */
  async acknowledge(): Promise<void> {
    const { acknowledge } = this.options
    if (!acknowledge) return
    for (const tracked of [...this.models.values()]) {
      const version = tracked.usedVersion
      if (version === undefined || version === tracked.acknowledged) continue
      try {
        await acknowledge(tracked.provider, tracked.model, version)
      } catch (error) {
        if (!isPermanentRefusal(error)) return
      }
      tracked.acknowledged = version
    }
  }

  /** Milliseconds until the next refresh, or Infinity. */
  restMs(): number {
    const { intervalMs } = this.options
    if (intervalMs === 0) return Infinity
    // A manifest stays overdue only while there is no file to fetch it from, so that case waits a whole interval.
    const dueIn = Math.min(...[...this.models.values()].map((tracked) => this.dueIn(tracked)))
    return dueIn > 0 ? Math.max(dueIn, Math.min(intervalMs, MIN_REST_MS)) : intervalMs
  }

  private dueIn({ provider, model, wanted, checkedAt }: Tracked): number {
    const { intervalMs, now, pinned } = this.options
    if (!wanted || pinned?.get(provider, model)) return Infinity
    if (checkedAt === undefined) return 0
    return intervalMs > 0 ? intervalMs - elapsed(checkedAt, now()) : Infinity
  }

  private async fetch(tracked: Tracked): Promise<void> {
    const { connection, storage, now } = this.options
    const { provider, model } = tracked
    // Set first, so that a change announced during the fetch causes another.
    tracked.checkedAt = now()
    const known = tracked.manifest?.manifest_version
    const answer = await connection.ask((backend) => backend.fetchManifest(provider, model, known))
    const manifest = answer === undefined ? tracked.manifest : await this.validate(provider, model, () => answer)
    if (!manifest) return
    tracked.isFetched = true
    this.adopt(tracked, manifest, answer)
    if (tracked.used || storage.exists()) await this.save(tracked)
  }

  private adopt(tracked: Tracked, manifest: CacheManifest, arrived: unknown): void {
    if (manifest.manifest_version === tracked.manifest?.manifest_version) return
    tracked.manifest = manifest
    tracked.unsaved = arrived
  }

  private async save(tracked: Tracked): Promise<void> {
    const { provider, model, unsaved } = tracked
    if (unsaved === undefined) return
    tracked.unsaved = undefined
    const body = JSON.stringify(unsaved)
    const { storage } = this.options
    await whenUnlocked(() => storage.use(({ manifests }) => manifests?.saveManifest(provider, model, body)))
  }

  private async validate(provider: string, model: string, read: () => unknown): Promise<CacheManifest | undefined> {
    const { parseManifest } = await import('../../core/protocol/schemas')
    try {
      const arrived = read()
      const manifest = parseManifest(arrived, provider, model)
      checkSignature(arrived, this.options.publicKey)
      if (manifest.provider === provider && manifest.model === model) return manifest
      throw new Error('it is for another model')
    } catch (error) {
      this.options.warn('manifest', `Refused a manifest for ${provider} ${model}: ${describeError(error)}`)
      return undefined
    }
  }

  private track(provider: string, model: string): Tracked {
    const key = toMapKey(provider, model)
    let tracked = this.models.get(key)
    if (!tracked) {
      tracked = { provider, model, wanted: false, used: false }
      this.models.set(key, tracked)
    }
    return tracked
  }
}
