import { GarnerError, InternalServerError } from '../../protocol/errors'
import type { TelemetryEvent } from '../../protocol/event'
import type { ManagementApi } from '../../protocol/management'
import type { CacheManifest } from '../../protocol/manifest'
import { Recorder } from '../../telemetry/recorder'
import { sendBuffered } from '../../telemetry/sender'
import { Storage } from '../../telemetry/storage'
import { keepingAlive, waitAtMost, whenUnlocked } from '../../telemetry/waiting'
import { describeError, type Warn } from '../warnings'
import { Alarm } from './alarm'
import { Connection, type OpenBackend, openBackend } from './connection'
import { serialized } from './job'
import { managementThrough, type RunManaged } from './management'
import { ManifestCache } from './manifests'

export { defaultBufferPath } from '../../telemetry/paths'

const FLUSH_TIMEOUT_MS = 30_000
const MIN_WAIT_MS = 1000
const MAX_BACKOFF_MS = 300_000
const LAST_WRITE_MS = 15

const PROBLEMS = {
  event: 'A call could not be recorded',
  hook: 'onEvent failed',
  overflow: 'More than bufferMaxSize events were waiting, so the oldest were dropped',
  storage: 'The buffer could not be read or written',
  refused: 'An event was refused, and dropped',
  service: 'Background work failed, and will be tried again',
}

export interface BackgroundOptions {
  bufferPath: string | undefined
  bufferMaxSize: number
  /** 0 turns refreshing by interval off. */
  manifestRefreshIntervalMs: number
  now: () => number
  warn: Warn
  onEvent?: ((event: TelemetryEvent) => unknown) | undefined
}

/** Everything off the call path: buffer → service → optimizer → manifest. */
export class Background {
  readonly management: ManagementApi = managementThrough((call, changes) => keepingAlive(this.manage(call, changes)))

  private readonly storage: Storage
  private readonly recorder: Recorder
  private readonly connection: Connection
  private readonly manifests: ManifestCache
  private readonly startAlarm = new Alarm(() => void this.load())
  private readonly workAlarm = new Alarm(() => void this.work())
  private loading: Promise<void> | undefined
  private closing: Promise<void> | undefined
  private failures = 0

  constructor(
    private readonly options: BackgroundOptions,
    open: OpenBackend = openBackend,
  ) {
    const { bufferPath, bufferMaxSize: maxSize, manifestRefreshIntervalMs: intervalMs, now, warn, onEvent } = options
    const storage = new Storage(bufferPath, maxSize, (message) => warn('storage', message))
    const connection = new Connection(storage, open, { now, onError: (error) => this.report('service', error) })
    const wake = () => {
      if (this.failures === 0 && !this.closing) this.workAlarm.within(0)
    }
    this.storage = storage
    this.connection = connection
    this.recorder = new Recorder({ storage, maxSize, onEvent, onStored: wake, onProblem: this.report })
    this.manifests = new ManifestCache({ storage, connection, intervalMs, now, warn, onNewModel: wake })
    this.startAlarm.within(0)
  }

  /** Does no I/O and never throws. */
  record(build: () => TelemetryEvent): void {
    if (!this.storage.isClosed) this.recorder.record(build)
  }

  /** From memory, and the same object until it changes. */
  manifestFor(provider: string, model: string): CacheManifest | undefined {
    return this.manifests.get(provider, model)
  }

  ready(): Promise<void> {
    return keepingAlive(this.load())
  }

  /** Does all the work that is due, even during a backoff. Resolves to the number of events still unsent. */
  async flush(timeoutMs = FLUSH_TIMEOUT_MS): Promise<number> {
    await waitAtMost(timeoutMs, this.closing ?? this.storeAndWork())
    try {
      return this.recorder.size + (this.storage.current?.buffer.size() ?? 0)
    } catch (error) {
      this.report('storage', error)
      return this.recorder.size
    }
  }

  close(timeoutMs = FLUSH_TIMEOUT_MS): Promise<void> {
    this.closing ??= this.release(timeoutMs)
    return this.closing
  }

  private async release(timeoutMs: number): Promise<void> {
    const finished = this.storeAndWork().then(() => this.connection.close())
    await waitAtMost(timeoutMs, finished)
    // After a timeout the backend is still open, and may be stuck.
    void this.connection.close()
    this.recorder.storeBlocking(performance.now() + LAST_WRITE_MS)
    this.startAlarm.cancel()
    this.workAlarm.cancel()
    try {
      this.storage.close()
    } catch (error) {
      this.options.warn('storage', `The buffer could not be closed: ${describeError(error)}`)
    }
  }

  private load(): Promise<void> {
    this.loading ??= this.manifests.loadStored().catch((error) => this.report('storage', error))
    return this.loading
  }

  private store(): Promise<void> {
    return this.recorder.store().catch((error) => this.report('storage', error))
  }

  private async storeAndWork(): Promise<void> {
    await this.store()
    await this.work()
  }

  private readonly send = serialized(async () => {
    const waiting = this.storage.exists() && (await whenUnlocked(() => this.storage.use(({ buffer }) => buffer.size())))
    if (!waiting) return
    await this.connection.use((backend, buffer) =>
      sendBuffered({
        buffer,
        ingest: (events) => backend.ingest(events),
        onRefused: (error) => this.report('refused', error),
      }),
    )
  })

  private readonly runDueWork = serialized(async () => {
    if (!this.connection.isOpen) return
    const changed = await this.connection.use((backend) => backend.runDueWork())
    for (const { provider, model } of changed) this.manifests.markChanged(provider, model)
  })

  private readonly refresh = serialized(() => this.manifests.refresh())

  /** Each step waits only for its own earlier run, so a long optimizer run does not hold up delivery. Never rejects. */
  private async work(): Promise<void> {
    await this.load()
    let failed = false
    for (const step of [this.send, this.runDueWork, this.refresh]) {
      await step().catch((error) => {
        failed = true
        this.report('service', error)
      })
    }
    this.failures = failed ? this.failures + 1 : 0
    if (!this.closing) this.workAlarm.within(this.nextWorkIn())
  }

  private nextWorkIn(): number {
    if (this.failures > 0) {
      return Math.min(MIN_WAIT_MS * 2 ** (this.failures - 1), MAX_BACKOFF_MS) * (0.5 + Math.random() / 2)
    }
    const interval = this.options.manifestRefreshIntervalMs
    if (interval === 0) return Infinity
    try {
      // With nothing overdue this is the time left. Something still overdue had no file to come from.
      const dueIn = this.manifests.nextDueIn()
      return dueIn > 0 ? Math.max(dueIn, Math.min(interval, MIN_WAIT_MS)) : interval
    } catch {
      // The caller's clock threw.
      return interval
    }
  }

  private readonly manage: RunManaged = async (call, changes) => {
    if (this.storage.isClosed) throw new GarnerError('This Garner has been closed', { code: 'CLOSED' })
    const report = (error: unknown) => this.report('service', error)
    await this.load()
    await this.store()
    await this.send().catch(report)
    const result = await this.connection.use(call).catch((cause) => {
      throw cause instanceof GarnerError ? cause : new InternalServerError(describeError(cause), { cause })
    })
    if (changes) {
      this.manifests.markChanged(changes.provider, changes.model)
      await this.refresh().catch(report)
    }
    return result
  }

  private readonly report = (kind: keyof typeof PROBLEMS, error?: unknown): void => {
    // Work cut short by close is no fault, and the lack of SQLite has had its own warning.
    if (this.storage.isClosed || (error instanceof GarnerError && error.code === 'NO_SQLITE')) return
    this.options.warn(kind, error === undefined ? PROBLEMS[kind] : `${PROBLEMS[kind]}: ${describeError(error)}`)
  }
}
