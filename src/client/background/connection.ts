import { GarnerError } from '../../protocol/errors'
import type { EventBuffer } from '../../telemetry/buffer'
import { isBusy } from '../../telemetry/sqlite'
import type { OpenStorage, Storage } from '../../telemetry/storage'
import { whenUnlocked } from '../../telemetry/waiting'
import type { Backend } from '../backend'

export interface BackendContext {
  now(): number
  onError(error: unknown): void
}

export type OpenBackend = (storage: OpenStorage, context: BackendContext) => Promise<Backend>

/** Where the backend is chosen. */
export const openBackend: OpenBackend = async ({ database }, context) => {
  if (!database) {
    throw new GarnerError('Embedded mode needs better-sqlite3, which could not be loaded', { code: 'NO_SQLITE' })
  }
  const { openEmbeddedService } = await import('../../service/embedded')
  return openEmbeddedService({ database, ...context })
}

/** Opens the backend on first use, and again whenever the storage under it is replaced. */
export class Connection {
  private opened: { storage: OpenStorage; backend: Promise<Backend> } | undefined

  constructor(
    private readonly storage: Storage,
    private readonly open: OpenBackend,
    private readonly context: BackendContext,
  ) {}

  get isOpen(): boolean {
    return this.opened !== undefined
  }

  /** Runs `action` again after a lock or a broken file, so it must be safe to repeat. */
  async use<T>(action: (backend: Backend, buffer: EventBuffer) => Promise<T>): Promise<T> {
    for (let attempt = 0; ; attempt++) {
      const storage = await whenUnlocked(() => this.storage.use((current) => current))
      try {
        return await whenUnlocked(async () => action(await this.backendOn(storage), storage.buffer))
      } catch (error) {
        if (attempt === 3 || !this.storage.recover(error, storage)) throw error
      }
    }
  }

  async close(): Promise<void> {
    const backend = this.opened?.backend
    this.opened = undefined
    try {
      await (await backend)?.close()
    } catch {
      // It never opened, or its file is gone: nothing is left to release.
    }
  }

  private backendOn(storage: OpenStorage): Promise<Backend> {
    if (storage !== this.storage.current) throw new Error('the buffer was closed')
    if (this.opened?.storage === storage) return this.opened.backend
    void this.close()
    const onError = (error: unknown) => {
      const handled = isBusy(error) || this.storage.isClosed || this.storage.recover(error, storage)
      if (!handled) this.context.onError(error)
    }
    const backend = this.open(storage, { now: this.context.now, onError })
    this.opened = { storage, backend }
    backend.catch(() => {
      if (this.opened?.backend === backend) this.opened = undefined
    })
    return backend
  }
}
