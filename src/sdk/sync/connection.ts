import { GarnerError } from '../../core/protocol/errors'
import type { RunOptions } from '../../service/run'
import type { EventBuffer } from '../../storage/buffer'
import { isBusy, whenUnlocked } from '../../storage/sqlite'
import { MAX_RECOVERIES, type OpenStorage, type Storage } from '../../storage/storage'
import type { Backend } from './backend'

interface BackendContext extends Pick<RunOptions, 'optimize'> {
  now(): number
  onError(error: unknown): void
}

export type OpenBackend = (storage: OpenStorage, context: BackendContext) => Promise<Backend>

/** Gives access to the backend, and for an embedded one reopens it when its file is replaced. */
export interface Connection {
  /** False for an embedded service that has no file yet, since asking it anything would create one. */
  exists(): boolean
  ask<T>(action: (backend: Backend) => Promise<T>): Promise<T>
  /** Runs `action` again after a lock or a broken file, so it must be safe to repeat. */
  deliver(action: (backend: Backend, buffer: EventBuffer) => Promise<void>): Promise<void>
  close(): Promise<void>
}

async function withStorage<T>(storage: Storage, action: (opened: OpenStorage) => Promise<T>): Promise<T> {
  for (let recoveries = 0; ; recoveries++) {
    const opened = await whenUnlocked(() => storage.use((current) => current))
    try {
      return await whenUnlocked(() => action(opened))
    } catch (error) {
      if (recoveries === MAX_RECOVERIES || !storage.recover(error, opened)) throw error
    }
  }
}

/** A server does not depend on the buffer, so asking it opens no file. */
export const connectRemote = (storage: Storage, backend: Backend): Connection => ({
  exists: () => true,
  ask: (action) => action(backend),
  deliver: (action) => withStorage(storage, ({ buffer }) => action(backend, buffer)),
  close: () => backend.close(),
})

export const openEmbedded: OpenBackend = async ({ database }, context) => {
  if (!database) {
    throw new GarnerError('Embedded mode needs SQLite, which could not be loaded', { code: 'NO_SQLITE' })
  }
  const { openEmbeddedService } = await import('../../service/embedded')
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
    return withStorage(this.storage, async (opened) => action(await this.getBackend(opened), opened.buffer))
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

  private getBackend(storage: OpenStorage): Promise<Backend> {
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
