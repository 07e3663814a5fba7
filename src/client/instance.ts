import { GeminiCaches } from '../gemini-caches'
import { KeepWarm } from '../keep-warm'
import { Memoizer } from '../memo/memoizer'
import { guardClock } from '../options/clock'
import type { Settings } from '../options/garner-options'
import { Router } from '../routing/router'
import { Stagger } from '../stagger'
import { OpenStreams } from '../streams/open-streams'
import { Background } from '../sync/background'
import { createGuard } from '../util/guard'
import { IS_WORKERD } from '../util/platform'
import { waitAtMost } from '../util/waiting'
import { createWarn } from '../util/warnings'
import { CallPath } from './call-path'
import { CallRecorder } from './call-recorder'
import { ObservingPlanner } from './observing-planner'
import { Preparer } from './prepare'
import { RequestPlanner } from './request-planner'
import { SafetyNet } from './safety-net'

const FLUSH_TIMEOUT_MS = 30_000
/** Long enough for Garner to read its copy of an answer that the caller already has. */
const OWN_WORK_MS = 100

/** Builds the parts that one Garner and all its views share, and flushes and closes them. No part knows of it. */
export class Instance {
  readonly settings: Settings
  readonly background: Background
  readonly router: Router
  readonly preparer: Preparer
  readonly memoizer: Memoizer
  readonly callPath: CallPath
  private readonly openStreams = new OpenStreams()
  private readonly keepWarm: KeepWarm
  private readonly stagger: Stagger
  private readonly geminiCaches: GeminiCaches | undefined
  private closing: Promise<void> | undefined

  constructor(given: Settings) {
    const log = createWarn(given.logger)
    const settings = { ...given, now: guardClock(given.now, log) }
    if (settings.enabled && settings.serverProblem) log('server', `${settings.serverProblem}.`)
    if (settings.enabled && settings.modeProblem) log('mode', `${settings.modeProblem}.`)
    const isObserving = settings.mode === 'observe'
    const background = new Background({ ...settings, warn: log })
    const { warn } = background.problems
    const onError = (error: unknown) => background.problems.report('call', error)
    const guard = createGuard(onError)
    const getManifest = (provider: string, model: string) => background.getManifest(provider, model)
    const preparer = new Preparer(settings, background.forms)
    const { hasher } = preparer
    const { geminiCaches: api, memoStorage: storage, retryUnedited, now } = settings
    const geminiCaches = api && new GeminiCaches({ api, storage, hasher, now, warn })
    const recorder = new CallRecorder((build, kind) => background.record(build, kind), hasher, guard, isObserving)
    const record = recorder.recordPing.bind(recorder)
    const keepWarm = new KeepWarm({ budgetUsd: settings.pingBudgetUsd, getManifest, record, now, warn, onError })
    const stagger = new Stagger(settings.stagger)

    this.settings = settings
    this.background = background
    this.preparer = preparer
    this.geminiCaches = geminiCaches
    this.keepWarm = keepWarm
    this.stagger = stagger
    this.router = new Router(settings, warn)
    this.memoizer = new Memoizer({ settings, hasher, getManifest, guard, warn })
    const planning = { preparer, getManifest, isRemote: !!settings.server }
    const steps = {
      router: this.router,
      keepWarm,
      memoizer: this.memoizer,
      planner: isObserving
        ? new ObservingPlanner(planning, now)
        : new RequestPlanner({ ...planning, geminiCaches, keepWarm, stagger, warn }),
      safetyNet: new SafetyNet({ preparer, manifests: background, retryUnedited, warn }),
      openStreams: this.openStreams,
      recorder,
    }
    this.callPath = new CallPath(steps, guard, warn, now)
  }

  get isOn(): boolean {
    return this.settings.enabled && !this.closing
  }

  async flush(timeoutMs = FLUSH_TIMEOUT_MS): Promise<number> {
    if (!this.settings.enabled) return 0
    return this.background.flush(await this.awaitLeftoverWork(timeoutMs))
  }

  close(): Promise<void> {
    this.closing ??= this.release()
    return this.closing
  }

  private async release(): Promise<void> {
    this.stagger.close()
    this.keepWarm.close()
    const timeLeft = await this.awaitLeftoverWork(FLUSH_TIMEOUT_MS)
    this.openStreams.endAll()
    await this.background.close(timeLeft)
    this.preparer.clear()
    this.memoizer.store.release()
  }

  /** Waits for the work that calls have left behind, for half of the time at most. Gives the time that is left. */
  private async awaitLeftoverWork(timeoutMs: number): Promise<number> {
    const start = performance.now()
    const work = [
      ...this.openStreams.pendingReads,
      ...this.memoizer.pendingWork,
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
