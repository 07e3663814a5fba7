import { LRUCache } from 'lru-cache'
import { waitAtMost } from '../telemetry/waiting'
import { Background } from './background'
import { dependable } from './clock'
import { GeminiCaches } from './gemini-caches'
import { Memoizer } from './memo'
import { OpenFlights } from './open-flights'
import type { Settings } from './options'
import { Preparer } from './prepare'
import { type Warn, warnOnce } from './warnings'

const FLUSH_TIMEOUT_MS = 30_000
const MAX_DEPLOYMENTS = 1000

/** The parts that one Garner and all its views share, and their life cycle. */
export class Context {
  readonly settings: Settings
  readonly warn: Warn
  readonly background: Background
  readonly preparer: Preparer
  readonly memoizer: Memoizer
  readonly openFlights = new OpenFlights()
  readonly geminiCaches: GeminiCaches | undefined
  /** The model that responses have named, by the id that was sent. */
  readonly namedModels = new LRUCache<string, string>({ maxSize: MAX_DEPLOYMENTS, sizeCalculation: () => 1 })
  private closing: Promise<void> | undefined

  constructor(given: Settings) {
    const log = warnOnce(given.logger)
    const settings = { ...given, now: dependable(given.now, log) }
    const { geminiCaches: api, memoStorage: storage, now } = settings
    this.settings = settings
    if (settings.enabled && settings.serverProblem) log('server', `${settings.serverProblem}.`)
    this.background = new Background({ ...settings, warn: log })
    this.preparer = new Preparer(settings, this.background.forms)
    const { warn } = this.background.problems
    this.warn = warn
    this.memoizer = new Memoizer(this)
    this.geminiCaches = api && new GeminiCaches({ api, storage, hasher: this.preparer.hasher, now, warn })
  }

  get isOn(): boolean {
    return this.settings.enabled && !this.closing
  }

  /** Runs one of Garner's own steps. If it fails, the call goes on without it. */
  guarded<T>(step: () => T): T | undefined {
    try {
      return step()
    } catch (error) {
      this.background.problems.report('call', error)
      return undefined
    }
  }

  async flush(timeoutMs = FLUSH_TIMEOUT_MS): Promise<number> {
    if (!this.settings.enabled) return 0
    return this.background.flush(await this.settle(timeoutMs))
  }

  close(): Promise<void> {
    this.closing ??= this.release()
    return this.closing
  }

  private async release(): Promise<void> {
    const timeLeft = await this.settle(FLUSH_TIMEOUT_MS)
    this.openFlights.endAll()
    await this.background.close(timeLeft)
    this.preparer.clear()
    this.memoizer.store.release()
  }

  /** Waits for the work that calls have left behind, for half of the time at most. Gives the time that is left. */
  private async settle(timeoutMs: number): Promise<number> {
    const start = performance.now()
    const work = [
      ...this.openFlights.sideReadings,
      ...this.memoizer.pendingWork,
      ...(this.geminiCaches ? [this.geminiCaches.settled()] : []),
    ]
    if (work.length > 0) await waitAtMost(timeoutMs / 2, Promise.allSettled(work))
    return timeoutMs - (performance.now() - start)
  }
}
