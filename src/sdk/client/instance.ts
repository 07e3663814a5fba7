import { YEAR_10000_MS } from '../../core/protocol/event'
import { addExitWrite, removeExitWrite } from '../../core/util/exit-hook'
import { createGuard } from '../../core/util/guard'
import { IS_WORKERD } from '../../core/util/platform'
import { waitAtMost } from '../../core/util/waiting'
import { createWarn, describeError, type Warn } from '../../core/util/warnings'
import { Router } from '../../vendors/routing/router'
import { OpenStreams } from '../../vendors/streams/open-streams'
import { ChangeLog } from '../changes'
import { GeminiCaches } from '../gemini-caches'
import { KeepWarm } from '../keep-warm'
import { Memoizer } from '../memo/memoizer'
import type { Settings } from '../options/garner-options'
import { SiteOptions } from '../options/sites'
import type { Shared } from '../shared'
import { Stagger } from '../stagger'
import { Background } from '../sync/background'
import { FORCED_FLUSH_MS } from '../sync/circuit-breaker'
import type { OpenBackend } from '../sync/connection'
import { UNKEPT_FORM } from '../thinking/guard'
import { CallPath } from './call-path'
import { CallRecorder } from './call-recorder'
import { findEnclosingCall } from './enclosing-call'
import { ObservingPlanner } from './observing-planner'
import { OpenCalls } from './open-calls'
import { markRequestsToProxy } from './own-proxy'
import { Preparer } from './prepare'
import { RequestPlanner } from './request-planner'
import { SafetyNet } from './safety-net'
import { SideRequests } from './side-requests'

const FLUSH_TIMEOUT_MS = 30_000
/** The part of that time for which `close` waits for calls. The rest is for storing and sending their events. */
export const CLOSE_WAIT_MS = FLUSH_TIMEOUT_MS / 2
/** Long enough for Garner to read its copy of an answer that the caller already has. */
const OWN_WORK_MS = 100

/** The caller's clock, with the system's standing in whenever it fails. One NaN would spoil every due date after it. */
function guardClock(now: () => number, warn: Warn): () => number {
  return () => {
    let fault = 'it did not give epoch milliseconds'
    try {
      const time = now()
      if (typeof time === 'number' && time >= 0 && time < YEAR_10000_MS) return time
    } catch (error) {
      fault = describeError(error)
    }
    warn('clock', `The now option failed, so the system clock stands in: ${fault}`)
    return Date.now()
  }
}

/** Builds the parts that one Garner and all its views share, and flushes and closes them. */
export class Instance {
  readonly settings: Settings
  readonly background: Background
  readonly router: Router
  readonly sites: SiteOptions
  readonly preparer: Preparer
  readonly memoizer: Memoizer
  readonly callPath: CallPath
  readonly changes: ChangeLog | undefined
  private readonly openCalls = new OpenCalls()
  private readonly openStreams: OpenStreams
  private readonly keepWarm: KeepWarm
  private readonly stagger: Stagger
  private readonly geminiCaches: GeminiCaches | undefined
  private closing: Promise<void> | undefined

  /** `openBackend` stands in for the embedded service. */
  constructor(given: Settings, openBackend?: OpenBackend) {
    const log = createWarn(given.logger)
    const settings = { ...given, now: guardClock(given.now, log) }
    if (settings.enabled && settings.serverProblem) log('server', `${settings.serverProblem}.`)
    if (settings.enabled && settings.modeProblem) log('mode', `${settings.modeProblem}.`)
    const allOptions = [settings, settings.defaults ?? {}, ...settings.sites.map(({ options }) => options)]
    if (!settings.enabled && allOptions.some(({ rewrite }) => rewrite === 'always')) log('form', UNKEPT_FORM)
    if (settings.enabled) markRequestsToProxy()

    const changes = settings.showChanges ? new ChangeLog() : undefined
    // `showChanges` compares a prompt's text when its event is built.
    this.openStreams = new OpenStreams({ keepsPrompts: changes !== undefined })
    const background = new Background({ ...settings, warn: log, changes }, openBackend)
    const { warn } = background.problems
    const onError = (error: unknown) => background.problems.report('call', error)
    const getManifest = (provider: string, model: string) => background.getManifest(provider, model)
    const preparer = new Preparer(settings, background.forms)
    const { hasher } = preparer
    const shared: Shared = { settings, hasher, changes, getManifest, warn, guard: createGuard(onError), onError }
    const { geminiCaches: api, memoStorage: storage, now } = settings
    const geminiCaches = api && new GeminiCaches({ api, storage, hasher, now, warn })
    const recorder = new CallRecorder(shared, background)
    const keepWarm = new KeepWarm(shared, (event, sentModel) => recorder.recordPing(event, sentModel))
    const stagger = new Stagger(settings.stagger)

    this.settings = settings
    this.background = background
    this.preparer = preparer
    this.changes = changes
    this.geminiCaches = geminiCaches
    this.keepWarm = keepWarm
    this.stagger = stagger
    this.router = new Router(settings, warn)
    this.sites = new SiteOptions(settings, this.router, hasher, warn)
    this.memoizer = new Memoizer(shared, recorder)
    const planning = { preparer, getManifest, isRemote: !!settings.server, warn }
    const steps = {
      openCalls: this.openCalls,
      sites: this.sites,
      router: this.router,
      sideRequests: new SideRequests(this.router, preparer),
      keepWarm,
      memoizer: this.memoizer,
      stagger,
      planner:
        settings.mode === 'observe'
          ? new ObservingPlanner(planning, now)
          : new RequestPlanner({ ...planning, geminiCaches, keepWarm, stagger }),
      safetyNet: new SafetyNet(shared, preparer, background),
      openStreams: this.openStreams,
      recorder,
    }
    this.callPath = new CallPath(steps, shared)
  }

  get isOn(): boolean {
    return this.settings.enabled && !this.closing
  }

  /** A conversation that Garner has rewritten needs it even after `close`. */
  get takesCalls(): boolean {
    return this.isOn || this.background.forms.hasEdits
  }

  async flush(timeoutMs?: number): Promise<number> {
    if (!this.settings.enabled) return 0
    const force = timeoutMs !== undefined && timeoutMs >= FORCED_FLUSH_MS
    return this.background.flush(await this.awaitLeftoverWork(timeoutMs ?? FLUSH_TIMEOUT_MS), force)
  }

  close(): Promise<void> {
    this.closing ??= this.release()
    // Closing waits for open calls, so a callback must not wait for it. It gets a flush, and closing ends after its call.
    return findEnclosingCall(this.callPath)?.inFlight ? this.flush().then(() => {}) : this.closing
  }

  private async release(): Promise<void> {
    this.callPath.close()
    this.stagger.close()
    this.keepWarm.close()
    const start = performance.now()
    await this.awaitCalls(start + CLOSE_WAIT_MS)
    const timeLeft = await this.awaitLeftoverWork(FLUSH_TIMEOUT_MS - (performance.now() - start))
    this.openStreams.endAll()
    await this.background.close(timeLeft)
    this.preparer.clear()
    this.changes?.clear()
    this.memoizer.store.release()
  }

  /** Waits for the calls that are under way, and for streams that are being read. Warns of any that outlast it. */
  private async awaitCalls(deadline: number): Promise<void> {
    addExitWrite(this.warnOfUnfinishedCalls)
    // A callback may have called `close` before returning a promise, and its call is tracked only once it has.
    await Promise.resolve()
    if (this.openCalls.size > 0) await waitAtMost(deadline - performance.now(), this.openCalls.settled())
    await this.openStreams.waitForReaders(deadline)
    removeExitWrite(this.warnOfUnfinishedCalls)
    this.warnOfUnfinishedCalls()
  }

  private readonly warnOfUnfinishedCalls = (): void => {
    const count = this.openCalls.size + this.openStreams.beingRead
    if (count === 0) return
    const calls = count === 1 ? '1 call was' : `${count} calls were`
    this.background.problems.warnInFull(
      'close',
      `${calls} still running when Garner closed, so reports will lack some usage. Await your calls before g.close().`,
    )
  }

  /** Waits for the work that calls have left behind, for half of the time at most. Gives the time that is left. */
  private async awaitLeftoverWork(timeoutMs: number): Promise<number> {
    const start = performance.now()
    const work = [
      ...this.openStreams.pendingReads,
      ...this.memoizer.answers.pendingWork,
      ...(this.keepWarm.hasWork ? [this.keepWarm.sendDue()] : []),
      ...(this.geminiCaches ? [this.geminiCaches.settled()] : []),
    ]
    if (work.length === 0) return timeoutMs
    // On Workers the work may be another request's, which must not hold up the events that are ready.
    const sendEarly = () => void this.background.flush(timeoutMs / 2)
    const timer = IS_WORKERD ? setTimeout(sendEarly, OWN_WORK_MS) : undefined
    await waitAtMost(timeoutMs / 2, Promise.allSettled(work))
    clearTimeout(timer)
    return timeoutMs - (performance.now() - start)
  }
}
