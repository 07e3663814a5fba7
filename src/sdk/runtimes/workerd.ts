/**
 * Replaces the modules that need a disk or Node's sockets, in the build for Cloudflare Workers. tsup.config.ts lists
 * them. A Worker is always remote, so its bundle needs no optimizer, SQL or price catalogue.
 */

import { type EventBuffer, MemoryBuffer } from '../../storage/buffer'
import type { Storage as FileStorage } from '../../storage/storage'

const refuse = (what: string) => (): never => {
  throw new TypeError(`Garner: ${what} is not available on Cloudflare Workers`)
}

export const sqliteMemoStorage = refuse('sqliteMemoStorage')
export const openEmbeddedService = refuse('embedded mode')
export const openNodeTransport = refuse("Node's HTTP client")
export const readProject = refuse('the search for a source')
export const FormTable = { open: refuse('SQLite') }

export const MAX_RECOVERIES = 0

/** Keeps unsent events in memory, for as long as the isolate lives. */
export class Storage implements Pick<FileStorage, keyof FileStorage> {
  readonly current: { buffer: EventBuffer }
  isClosed = false

  constructor(_path: string | undefined, maxSize: number) {
    this.current = { buffer: new MemoryBuffer(maxSize) }
  }

  exists = () => true
  recover = () => false

  use<T>(action: (storage: { buffer: EventBuffer }) => T): T {
    if (this.isClosed) throw new Error('Garner is closed')
    return action(this.current)
  }

  close(): void {
    this.isClosed = true
  }
}
