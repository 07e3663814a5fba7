import type { TelemetryEvent } from '../../core/protocol/event'
import { addExitWrite, removeExitWrite } from '../../core/util/exit-hook'
import { createPacer, setUnrefTimeout } from '../../core/util/waiting'
import { LossTally, parseEvent } from '../../storage/loss-tally'
import { isBusy, whenUnlocked } from '../../storage/sqlite'
import type { Storage } from '../../storage/storage'
import { HitQueue } from './hit-queue'

/** Events wait this long so that one transaction stores many of them. */
const STORE_DELAY_MS = 100
const RETRY_DELAY_MS = 1000
/** Few enough events that a transaction holds the event loop for a few milliseconds. */
const BATCH_SIZE = 64
/** An event that is not built yet keeps its whole prompt in memory, so only this many are left unbuilt. */
const MAX_UNBUILT = 64

interface RecorderOptions {
  storage: Storage
  maxSize: number
  onEvent?: ((event: TelemetryEvent) => unknown) | undefined
  onStored(): void
  onProblem(kind: 'event' | 'hook' | 'overflow' | 'storage', error?: unknown): void
}

/** Takes events from the call path, and moves them to the buffer in batches. */
export class Recorder {
  private readonly unbuilt: (() => TelemetryEvent)[] = []
  /** JSON, oldest first, and older than everything unbuilt. */
  private readonly built: string[] = []
  private readonly hits = new HitQueue()
  private dropped: LossTally | undefined
  /** Whether the overflow that is going on has been reported. */
  private hasWarned = false
  private timer: NodeJS.Timeout | undefined

  constructor(private readonly options: RecorderOptions) {}

  get size(): number {
    return this.built.length + this.unbuilt.length + this.hits.size
  }

  record(build: () => TelemetryEvent, kind?: 'hit'): void {
    const { onEvent, maxSize } = this.options
    // Memoized hits need no network, so a loop of them can fill the queue before any timer fires. They are merged
    // once it is half full.
    if (kind === 'hit') this.build(build, (event) => this.hits.add(event, this.size >= maxSize / 2))
    else this.unbuilt.push(build)
    if (onEvent || this.unbuilt.length > MAX_UNBUILT) this.buildOldest()
    if (this.size > maxSize) this.dropOne()
    addExitWrite(this.storeBlocking)
    this.schedule(STORE_DELAY_MS)
  }

  /** Stores the events recorded so far. Later ones wait for the next call, so steady traffic cannot prolong this one. */
  async store(): Promise<void> {
    const pace = createPacer()
    for (let left = this.size; left > 0 && this.size > 0; left -= BATCH_SIZE) {
      while (this.built.length < BATCH_SIZE && this.unbuilt.length > 0) {
        this.buildOldest()
        await pace()
      }
      await whenUnlocked(() => this.storeBatch())
      await pace()
    }
    if (this.size === 0) removeExitWrite(this.storeBlocking)
  }

  /** Stores everything synchronously, for an exit or a close, when the event loop may not turn again. */
  readonly storeBlocking = (deadline: number): void => {
    while (this.size > 0) {
      try {
        const database = this.options.storage.current?.database
        // The embedded service may be in a transaction, which it will now never finish.
        if (database?.inTransaction) database.exec('ROLLBACK')
        while (this.unbuilt.length > 0) this.buildOldest()
        this.storeBatch(this.size)
      } catch (error) {
        if (!isBusy(error) || performance.now() > deadline) {
          this.options.onProblem('storage', error)
          break
        }
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1 + Math.random() * 5)
      }
    }
    removeExitWrite(this.storeBlocking)
    clearTimeout(this.timer)
    this.timer = undefined
  }

  private schedule(delayMs: number): void {
    this.timer ??= setUnrefTimeout(delayMs, () => {
      this.timer = undefined
      this.store().then(this.options.onStored, (error) => {
        this.options.onProblem('storage', error)
        if (!this.options.storage.isClosed) this.schedule(RETRY_DELAY_MS)
      })
    })
  }

  private storeBatch(limit = BATCH_SIZE): void {
    for (const hit of this.hits.take(limit - this.built.length)) this.built.push(JSON.stringify(hit))
    const batch = this.built.slice(0, limit)
    if (batch.length === 0) return
    const excess = this.options.storage.use(({ buffer }) => {
      this.hasWarned &&= buffer.isBackedUp()
      return buffer.append(batch, this.dropped?.groups)
    })
    const hasOverflowed = excess > 0 || this.dropped !== undefined
    this.built.splice(0, batch.length)
    this.dropped = undefined
    if (!hasOverflowed || this.hasWarned) return
    this.hasWarned = true
    this.options.onProblem('overflow')
  }

  /** Moves the oldest hit into the tally, or else the oldest call. */
  private dropOne(): void {
    const [hit] = this.hits.take(1)
    if (!hit && this.built.length === 0) this.buildOldest()
    const body = hit ? JSON.stringify(hit) : this.built.shift()
    if (body === undefined) return
    this.dropped ??= new LossTally()
    this.dropped.addEvent(parseEvent(body))
  }

  private buildOldest(): void {
    const build = this.unbuilt.shift()
    if (build) this.build(build, (event) => this.built.push(JSON.stringify(event)))
  }

  private build(build: () => TelemetryEvent, keep: (event: TelemetryEvent) => void): void {
    try {
      const event = build()
      keep(event)
      if (this.options.onEvent) this.notify(JSON.stringify(event))
    } catch (error) {
      this.options.onProblem('event', error)
    }
  }

  /** The hook gets a copy, since an event may share objects with later ones. */
  private async notify(body: string): Promise<void> {
    const { onEvent, onProblem } = this.options
    try {
      await onEvent?.(JSON.parse(body))
    } catch (error) {
      onProblem('hook', error)
    }
  }
}
