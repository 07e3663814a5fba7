import type { ManagementApi } from '../../../core/protocol/management'
import { UsageError } from '../output'

export interface SourceOptions {
  db?: string | undefined
  /** The config file's. Unlike `db`, it does not rule out a server. */
  bufferPath?: string | undefined
  url?: string | undefined
  key?: string | undefined
  allowInsecureHttp?: boolean | undefined
}

/** Where a command gets its data. */
export interface Source extends ManagementApi {
  kind: 'file' | 'server'
  /** The file's path, or the server's URL. */
  name: string
  /** Counts a file's buffered events and brings its findings up to date. A server does both by itself. */
  catchUp(onModel?: (model: string) => void): Promise<void>
  /** The key that verifies its manifests, as PEM. Only a server signs. */
  publicKey(): Promise<string>
  close(): Promise<void>
}

/** `copy` works on a copy of the file in memory, so nothing is changed, and later calls are not seen. */
export type FileAccess = 'live' | 'copy'

/** `--db` wins over a server in the environment. */
export function usesServer({ db, url, key }: SourceOptions): boolean {
  for (const [name, value] of Object.entries({ db, url, key })) {
    if (value?.trim() === '') throw new UsageError(`--${name} must not be empty`)
  }
  const isServer = db === undefined && Boolean(url ?? process.env.GARNER_BASE_URL?.trim())
  if (key !== undefined && !isServer) throw new UsageError('--key is for a server, so it needs --url')
  return isServer
}
