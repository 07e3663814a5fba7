import type { KeyObject } from 'node:crypto'
import { GarnerError, InternalServerError } from '../../core/protocol/errors'
import type { TelemetryEvent } from '../../core/protocol/event'
import { createManagementApi, invoke, type ManagementCall } from '../../core/protocol/management-calls'
import type { CacheManifest } from '../../core/protocol/manifest'
import { Alarm } from '../../core/util/alarm'
import { keepAliveUntil, waitAtMost } from '../../core/util/waiting'
import { describeError } from '../../core/util/warnings'
import { whenUnlocked } from '../../storage/sqlite'
import { Storage } from '../../storage/storage'
import type { Server, UnusableServer } from '../options/server'
import { FormRecord } from '../thinking/form-record'
import { type AlertOptions, AlertTeller } from './alerts'
import { CircuitBreaker } from './circuit-breaker'
import { type Connection, connectRemote, EmbeddedConnection, type OpenBackend, openEmbedded } from './connection'
import { ManifestCache } from './manifests'
import { PinnedManifests } from './pinned'
import { Prefetch } from './prefetch'
import { type ProblemKind, Problems } from './problems'
import { Recorder } from './recorder'
import { createRemoteBackend } from './remote/backend'
import { createClockCheck } from './remote/clock-check'
import { ErrorReports } from './remote/error-reports'
import { type Schedule, scheduleEmbedded, scheduleRemote, type Work } from './schedule'
import { EMBEDDED_BATCH, REMOTE_BATCH, sendBuffered } from './sender'
import { serializeRuns } from './serialize-runs'

const FLUSH_TIMEOUT_MS = 30_000
/** How long `close` may block on a lock to store the last events, once its timeout has passed. */
const LAST_WRITE_MS = 15

interface BackgroundOptions extends AlertOptions {
  /** Undefined when embedded. */
  server?: Server | UnusableServer | undefined
  /** If false, only the management calls work. */
  enabled?: boolean
  manifestFile?: string | undefined
  manifestPublicKey?: KeyObject | undefined
  bufferPath: string | undefined
  bufferMaxSize: number
  /** 0 turns refreshing by interval off. */
  manifestRefreshIntervalMs: number
  now: () => number
  onEvent?: ((event: TelemetryEvent) => unknown) | undefined
}

/** The work that calls do not wait for: storing events, sending them to the service, and fetching manifests. */
export class Background {
  readonly management = createManagementApi((call, args) => keepAliveUntil(this.manage(call, args)))

  readonly problems: Problems
  readonly forms: FormRecord

  private readonly alerts: AlertTeller
  private readonly storage: Storage
  private readonly recorder: Recorder
  private readonly connection: Connection
  private readonly manifests: ManifestCache
  private readonly errorReports: ErrorReports | undefined
  private readonly schedule: Schedule
  private readonly sendBreaker: CircuitBreaker
  private readonly prefetch: Prefetch | undefined
  private readonly startAlarm = new Alarm(() => void this.start())
  private loading: Promise<void> | undefined
  private closing: Promise<void> | undefined
  private recordedSinceSending = 0

  constructor(
    private readonly options: BackgroundOptions,
    open: OpenBackend = openEmbedded,
  ) {
    const { server, bufferPath, bufferMaxSize: maxSize, manifestPublicKey: publicKey, now, onEvent } = options
    const breakers = { sendBreaker: new CircuitBreaker(now), refreshBreaker: new CircuitBreaker(now) }
    const remote = server && createRemoteBackend(server, createClockCheck(now, options.warn), breakers)
    this.sendBreaker = breakers.sendBreaker
    const onStored = () => this.schedule.onStored(this.recordedSinceSending)
    const onError = (error: unknown) => this.report('service', error)
    // This constructor may add a report before the schedule exists, so waking it is deferred.
    const onAdded = () => queueMicrotask(onStored)
    this.errorReports = remote && new ErrorReports({ apiKey: server.apiKey, now, post: remote.reportErrors, onAdded })
    this.problems = new Problems(options.warn, this.errorReports)
    this.alerts = new AlertTeller(options, (error) => this.report('alert', error))
    const warn = this.problems.warnInFull
    const storage = new Storage(bufferPath, maxSize, (message) => warn('storage', message), server?.apiKey)
    const work: Work = { send: this.deliver, refresh: this.refresh, restMs: () => this.manifests.restMs(), onError }
    if (remote) {
      this.connection = connectRemote(storage, remote)
      this.schedule = scheduleRemote(work, { bufferMaxSize: maxSize, ...breakers })
      this.prefetch = new Prefetch(() => this.manifests.loadListed(remote.fetchManifests), now)
    } else {
      const connection = new EmbeddedConnection(storage, open, { now, onError })
      this.connection = connection
      const runDueWork = serializeRuns(() => this.runDueWork(connection))
      this.schedule = scheduleEmbedded(work, runDueWork)
    }
    this.storage = storage
    this.forms = new FormRecord(storage, (error) => this.report('storage', error))
    this.recorder = new Recorder({ storage, maxSize, onEvent, onStored, onProblem: this.report })
    const file = this.isEnabled ? options.manifestFile : undefined
    this.manifests = new ManifestCache({
      storage,
      connection: this.connection,
      pinned: file === undefined ? undefined : new PinnedManifests(file, publicKey, warn),
      publicKey,
      acknowledge: remote?.acknowledge,
      intervalMs: options.manifestRefreshIntervalMs,
      now,
      warn,
      onNewModel: this.schedule.onNewModel,
    })
    if (this.isEnabled) this.startAlarm.within(0)
    else this.stopRoutines()
  }

  /** Does no I/O and never throws. */
  record(build: () => TelemetryEvent, kind?: 'hit'): void {
    if (this.storage.isClosed) return
    this.recordedSinceSending++
    this.recorder.record(() => {
      const event = build()
      this.manifests.noteUsed(event.provider, event.model, event.manifest_version)
      return event
    }, kind)
  }

  /** Answers from memory, with the same object for as long as the manifest is unchanged. */
  getManifest(provider: string, model: string): CacheManifest | undefined {
    this.prefetch?.startOnWorkers()
    return this.manifests.get(provider, model)
  }

  /** Looks for a newer manifest now, for a call that has failed without it. Never rejects. */
  refreshWithin(timeoutMs: number, provider: string, model: string): Promise<void> {
    this.manifests.markChanged(provider, model)
    return waitAtMost(timeoutMs, this.refresh())
  }

  /** Waits for the first manifests, and never rejects. It does not wait for a server to which sending is failing. */
  async ready(): Promise<void> {
    try {
      await keepAliveUntil(this.load())
    } catch {
      // Workers refuse timers and requests at module scope.
      return
    }
    if (!this.closing && !this.sendBreaker.isFailing) await this.prefetch?.wait()
  }

  /** Does all the work that is due, and resolves to the number of events still unsent. */
  async flush(timeoutMs = FLUSH_TIMEOUT_MS, force = false): Promise<number> {
    const start = performance.now()
    await waitAtMost(timeoutMs, this.closing ?? this.store())
    const timeLeft = timeoutMs - (performance.now() - start)
    if (this.closing) await waitAtMost(timeLeft, this.closing)
    else if (this.isEnabled) await this.schedule.flush(timeLeft, force)
    await this.alerts.settle(timeoutMs - (performance.now() - start))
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

  private get isEnabled(): boolean {
    return this.options.enabled !== false
  }

  private async start(): Promise<void> {
    void this.prefetch?.run()
    await this.load()
    // An earlier process may have left events that the server has yet to see.
    if (this.options.server && this.storage.exists()) this.schedule.onStored(0)
  }

  private stopRoutines(): void {
    for (const routine of this.schedule.routines) routine.stop()
  }

  private async release(timeoutMs: number): Promise<void> {
    this.stopRoutines()
    const finished = this.storeAndWork().then(() =>
      Promise.all([this.alerts.settle(timeoutMs), this.connection.close()]),
    )
    await waitAtMost(timeoutMs, finished)
    // After a timeout the backend is still open, and may be stuck.
    void this.connection.close()
    this.recorder.storeBlocking(performance.now() + LAST_WRITE_MS)
    this.startAlarm.cancel()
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

  private async store(): Promise<void> {
    await this.forms.save()
    await this.recorder.store().catch((error) => this.report('storage', error))
  }

  private async storeAndWork(): Promise<void> {
    if (!this.isEnabled) return
    await this.store()
    await Promise.all(this.schedule.routines.map((routine) => routine.run()))
  }

  private readonly send = serializeRuns(async () => {
    await this.load()
    this.recordedSinceSending = this.recorder.size
    const waiting = this.storage.exists() && (await whenUnlocked(() => this.storage.use(({ buffer }) => buffer.size())))
    if (!waiting) return
    await this.connection.deliver((backend, buffer) =>
      sendBuffered({
        buffer,
        batch: this.options.server ? REMOTE_BATCH : EMBEDDED_BATCH,
        ingest: (events) => backend.ingest(events),
        onAlerts: (alerts) => this.alerts.tell(alerts),
        onProgress: () => this.sendBreaker.noteSuccess(),
        onProblem: this.report,
      }),
    )
  })

  private readonly sendErrorReports = serializeRuns(async () => this.errorReports?.send())

  private readonly deliver = () => this.send().then(this.sendErrorReports)

  private async runDueWork(connection: EmbeddedConnection): Promise<void> {
    if (!connection.isOpen) return
    const changed = await connection.ask((backend) => backend.runDueWork())
    for (const { provider, model } of changed) this.manifests.markChanged(provider, model)
  }

  private readonly refresh = serializeRuns(async () => {
    await this.load()
    await this.manifests.refresh()
    await this.manifests.acknowledge()
  })

  private async manage(call: ManagementCall, args: unknown[]): Promise<unknown> {
    if (this.storage.isClosed) throw new GarnerError('This Garner has been closed', { code: 'CLOSED' })
    await this.store()
    await this.runAlongside(this.send)
    const result = await this.connection
      .ask((backend) => invoke(backend, call, args))
      .catch((cause) => {
        throw cause instanceof GarnerError ? cause : new InternalServerError(describeError(cause), { cause })
      })
    if (call.changesManifest) {
      const [provider, model] = args as [string, string]
      this.manifests.markChanged(provider, model)
      await this.runAlongside(this.refresh)
    }
    return result
  }

  /** Runs work that should accompany a management call. It cannot fail the call, or delay it by more than one `timeout`. */
  private async runAlongside(step: () => Promise<void>): Promise<void> {
    const { server } = this.options
    if (server && !this.isEnabled) return
    const done = step().catch((error) => this.report('service', error))
    await (server && 'timeoutMs' in server ? waitAtMost(server.timeoutMs, done) : done)
  }

  private readonly report = (kind: ProblemKind, error?: unknown): void => {
    // Closing interrupts work, and the errors that follow are not worth reporting.
    if (this.storage.isClosed) return
    // An embedded Garner with no SQLite has already said that it stores nothing.
    if (kind === 'overflow' && !this.options.server && !this.storage.current?.database) return
    this.problems.report(kind, error)
  }
}
