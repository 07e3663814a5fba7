import { GarnerError } from '../protocol/errors'
import type { EventBuffer } from '../storage/buffer'
import { isBusy, whenUnlocked } from '../storage/sqlite'
import type { OpenStorage, Storage } from '../storage/storage'
import type { Backend } from './backend'

export interface BackendContext {
  now(): number
  onError(error: unknown): void
}

export type OpenBackend = (storage: OpenStorage, context: BackendContext) => Promise<Backend>

/** The way to the service. */
export interface Connection {
  /** Whether there is a service to ask. An embedded one with no file has nothing to give, and asking would create one. */
  exists(): boolean
  ask<T>(action: (backend: Backend) => Promise<T>): Promise<T>
  /** Runs `action` again after a lock or a broken file, so it must be safe to repeat. */
  deliver(action: (backend: Backend, buffer: EventBuffer) => Promise<void>): Promise<void>
  close(): Promise<void>
}

async function withStorage<T>(storage: Storage, action: (opened: OpenStorage) => Promise<T>): Promise<T> {
  for (let attempt = 0; ; attempt++) {
    const opened = await whenUnlocked(() => storage.use((current) => current))
    try {
      return await whenUnlocked(() => action(opened))
    } catch (error) {
      if (attempt === 3 || !storage.recover(error, opened)) throw error
    }
  }
}

/** A server does not depend on the buffer, so asking it opens no file. */
export const remoteConnection = (storage: Storage, backend: Backend): Connection => ({
  exists: () => true,
  ask: (action) => action(backend),
  deliver: (action) => withStorage(storage, ({ buffer }) => action(backend, buffer)),
  close: () => backend.close(),
})

export const openEmbedded: OpenBackend = async ({ database }, context) => {
  if (!database) {
    throw new GarnerError('Embedded mode needs better-sqlite3, which could not be loaded', { code: 'NO_SQLITE' })
  }
  const { openEmbeddedService } = await import('../service/embedded')
  return openEmbeddedService({ database, ...context })
}

/** Opens the backend on first use, and again whenever the storage under it is replaced. */
export class EmbeddedConnection implements Connection {
  private opened: { storage: OpenStorage; backend: Promise<Backend> } | undefined

  constructor(
    private readonly storage: Storage,
    private readonly open: OpenBackend,
    private readonly context: BackendContext,
  ) {}

  get isOpen(): boolean {
    return this.opened !== undefined
  }

  exists(): boolean {
    return this.storage.exists()
  }

  ask<T>(action: (backend: Backend, buffer: EventBuffer) => Promise<T>): Promise<T> {
    return withStorage(this.storage, async (opened) => action(await this.backendOn(opened), opened.buffer))
  }

  readonly deliver = this.ask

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
