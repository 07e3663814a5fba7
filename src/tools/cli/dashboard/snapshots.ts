import { existsSync, realpathSync, statSync } from 'node:fs'
import { createQueue } from '../../../core/util/serialize'
import { openDatabase } from '../../../storage/sqlite'
import { createSource, openFile } from '../sources/file'
import type { Source } from '../sources/source'

/** Copies the local file as it is now, so that the dashboard can never change it. A missing file reads as empty. */
async function takeSnapshot(path: string): Promise<Source> {
  const source = await (existsSync(path) ? openFile(path, 'copy') : createSource(openDatabase(':memory:'), path))
  try {
    // Read first, since catching up publishes manifests in the copy that the application never had.
    const inForce = await source.manifest.listAll()
    const histories = inForce.manifests.map(({ provider, model }) => source.manifest.getHistory(provider, model))
    const history = (await Promise.all(histories)).flatMap(({ manifests }) => manifests)
    await source.catchUp()
    const getHistory = async (provider: string, model: string) => ({
      manifests: history.filter((each) => each.provider === provider && each.model === model),
    })
    return { ...source, manifest: { ...source.manifest, listAll: async () => inForce, getHistory } }
  } catch (error) {
    await source.close()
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
  private current: { snapshot: Source; stamp: string } | undefined
  /** Jobs run one at a time, so that no snapshot is closed while it is being read. */
  private readonly enqueue = createQueue()

  constructor(private readonly path: string) {}

  read<T>(use: (snapshot: Source) => T | Promise<T>): Promise<T> {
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

  private async retake(): Promise<Source> {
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
