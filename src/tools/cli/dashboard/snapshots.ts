import { existsSync, realpathSync, statSync } from 'node:fs'
import type { ManifestRecord, TelemetryApi } from '../../../core/protocol/management'
import { createQueue } from '../../../core/util/serialize'
import { openEmbeddedService } from '../../../service/embedded'
import { openDatabase } from '../../../storage/sqlite'
import { openFile } from '../sources/file'

/** A copy of the local file at one moment, so that the dashboard can never change it. */
export interface Snapshot {
  telemetry: TelemetryApi
  inForce: ManifestRecord[]
  history: ManifestRecord[]
  close(): Promise<void>
}

async function emptySnapshot(): Promise<Snapshot> {
  const database = openDatabase(':memory:')
  const { telemetry } = await openEmbeddedService({ database, now: Date.now, onError: () => {} })
  return { telemetry, inForce: [], history: [], close: async () => void database.close() }
}

async function takeSnapshot(path: string): Promise<Snapshot> {
  if (!existsSync(path)) return emptySnapshot()
  const { telemetry, manifest, catchUp, close } = await openFile(path, 'copy')
  try {
    // Read first, since catching up publishes manifests in the copy that the application never had.
    const { manifests: inForce } = await manifest.listAll()
    const histories = await Promise.all(inForce.map(({ provider, model }) => manifest.getHistory(provider, model)))
    await catchUp()
    return { telemetry, inForce, history: histories.flatMap(({ manifests }) => manifests), close }
  } catch (error) {
    await close()
    throw error
  }
}

/** Changes whenever the file or its write-ahead log does. */
function readStamp(path: string): string {
  if (!existsSync(path)) return ''
  const stats = [path, `${realpathSync(path)}-wal`].map((each) => statSync(each, { throwIfNoEntry: false }))
  return JSON.stringify(stats.map((each) => [each?.mtimeMs, each?.size]))
}

/** Keeps a snapshot of a file that may appear, change or be replaced at any time. */
export class Snapshots {
  private current: { snapshot: Snapshot; stamp: string } | undefined
  /** Jobs run one at a time, so that no snapshot is closed while it is being read. */
  private readonly enqueue = createQueue()

  constructor(private readonly path: string) {}

  read<T>(use: (snapshot: Snapshot) => T | Promise<T>): Promise<T> {
    return this.enqueue(async () => use(this.current?.snapshot ?? (await this.retake())))
  }

  /** Takes a new snapshot if the file has changed. */
  refresh(): Promise<void> {
    return this.enqueue(async () => {
      if (this.current?.stamp !== readStamp(this.path)) await this.retake()
    })
  }

  close(): Promise<void> {
    return this.enqueue(() => this.drop())
  }

  private async retake(): Promise<Snapshot> {
    await this.drop()
    const stamp = readStamp(this.path)
    this.current = { stamp, snapshot: await takeSnapshot(this.path) }
    return this.current.snapshot
  }

  private async drop(): Promise<void> {
    await this.current?.snapshot.close()
    this.current = undefined
  }
}
