import { createEvent, type TelemetryEvent } from '../../core/protocol/event'
import type { CacheManifest } from '../../core/protocol/manifest'
import { parseFaithfully } from '../../core/util/faithful-json'
import type { Json } from '../../core/util/json'
import { createLru } from '../../core/util/lru'
import { HOUR_MS, MINUTE_MS, toUtcDay } from '../../core/util/time'
import { getPingPeriodSeconds } from '../../learning/planner/pings'
import { sumDollars } from '../../vendors/billing/charges'
import type { Route } from '../../vendors/routing/detect'
import type { Shared } from '../shared'
import { priceUsage } from './candidates'
import { type PingResult, sendPing } from './ping'
import type { Series } from './series'

/** A ping that would arrive after the expiry pays for a write, so none is sent this close to it. */
const TRAVEL_MS = 2000
/** A ping that writes more than this share of what it reads found the entry gone. */
const MOST_WRITTEN_SHARE = 0.1
/** Vendors count their rate limits by the minute, and the application's own calls need what is left of one. */
const RATE_LIMIT_PAUSE_MS = MINUTE_MS
/** A gateway that drops the field which asks for no answer will do so for every ping. */
const ANSWERED_PAUSE_MS = HOUR_MS
/** Vendors lose an entry now and then. This many bad pings in a row point to a cause that the next would meet too. */
const MOST_FAULTS_IN_A_ROW = 8
const FAULTS_PAUSE_MS = 15 * MINUTE_MS
/** Bounds memory where model ids come from user input. */
const MAX_MODELS = 1000

const OVER_BUDGET =
  'A ping was not sent, because it could pass pingBudgetUsd if it had to write the cache. The budget starts anew each UTC day.'

export type RecordPing = (event: TelemetryEvent, sentModel: string) => void

/** Why a ping was not a clean read, and for how long that stops the model's other pings. */
function findFault({ meter: { usage }, failure }: PingResult): { what: string; pauseMs?: number } | undefined {
  if (failure === 429) return { what: 'met a rate limit', pauseMs: RATE_LIMIT_PAUSE_MS }
  if (failure !== undefined) return { what: failure ? `failed with status ${failure}` : 'failed' }
  if (!usage) return { what: 'gave no usage (keepWarm must return the response)' }
  if (usage.output_tokens > 0) return { what: 'was answered', pauseMs: ANSWERED_PAUSE_MS }
  const isRead = usage.cache_read_tokens * MOST_WRITTEN_SHARE > usage.cache_write_tokens
  return isRead ? undefined : { what: 'read too little from the cache' }
}

const readPrompt = (request: Json, { adapter }: Route) =>
  JSON.stringify(adapter.pings?.promptFields.map((field) => request[field]))

/** What pings may still cost today. A ping in flight holds the most that it can cost, so that none can overspend. */
class DailyBudget {
  private day = -1
  private spentUsd = 0

  constructor(private readonly limitUsd: number) {}

  fits(mostUsd: number, now: number): boolean {
    // A clock that jumps back must not start a day again.
    const day = toUtcDay(now)
    if (day > this.day) [this.day, this.spentUsd] = [day, 0]
    return this.spentUsd + mostUsd <= this.limitUsd
  }

  /** Gives a function that corrects the charge to what was billed, or undefined if the ping does not fit. */
  reserve(mostUsd: number, now: number): ((billedUsd: number) => void) | undefined {
    if (!this.fits(mostUsd, now)) return undefined
    const { day } = this
    this.spentUsd += mostUsd
    return (billedUsd) => {
      if (day === this.day) this.spentUsd += billedUsd - mostUsd
    }
  }
}

/** How a model's latest pings went. */
interface Health {
  faultsInARow: number
  pausedUntil: number
}

/** Sends single pings within the budget, records them, and judges whether their series may go on. */
export class Pinger {
  private readonly budget: DailyBudget
  private readonly inFlight = new Map<Series, { request: Json; controller: AbortController }>()
  /** By model, from its first fault on. */
  private readonly health = createLru<string, Health>(MAX_MODELS)
  /** Until a ping has gone out, no cache read can be owed to one. */
  hasPinged = false

  constructor(
    private readonly shared: Shared,
    private readonly recordPing: RecordPing,
  ) {
    this.budget = new DailyBudget(shared.settings.pingBudgetUsd)
  }

  /** Whether a request is one of the pings in flight. `keepWarm` may have copied it, and added settings of its own. */
  isSending(request: Json, route: Route): boolean {
    if (this.inFlight.size === 0 || !route.adapter.pings?.isPing(request)) return false
    const prompt = readPrompt(request, route)
    return [...this.inFlight.values()].some((ping) => readPrompt(ping.request, route) === prompt)
  }

  /** Whether a ping in flight must be answered first: to free its share of the budget, or to show that pings work again. */
  mustWait({ route: { model }, mostUsd }: Series, now: number): boolean {
    if (this.inFlight.size === 0) return false
    const hasBeenFailing = (this.health.get(model)?.faultsInARow ?? 0) >= MOST_FAULTS_IN_A_ROW
    if (hasBeenFailing && [...this.inFlight.keys()].some(({ route }) => route.model === model)) return true
    return !this.budget.fits(mostUsd, now)
  }

  /**
   * Sends a ping that is due, if it still pays. Another series keeps the first `sharedTokens` alive, so those earn it
   * nothing. Resolves to whether the series goes on, as it does after a clean read.
   */
  async ping(series: Series, sharedTokens: number, now: number): Promise<boolean> {
    const { entry, route } = series
    const manifest = this.shared.getManifest(route.provider, route.model)
    if (!this.isWorthSending(series, sharedTokens, manifest, now)) return false
    const settle = this.budget.reserve(series.mostUsd, now)
    if (!settle) {
      this.shared.warn('ping budget', OVER_BUDGET)
      return false
    }

    const controller = new AbortController()
    this.hasPinged = true
    const request: Json = parseFaithfully(series.body) ?? JSON.parse(series.body)
    this.inFlight.set(series, { request, controller })
    const undoRenewal = entry.renew(now)
    const result = await sendPing(series.send, request, route, controller.signal)
    this.inFlight.delete(series)

    const { meter, isFree } = result
    const billedUsd = meter.usage ? sumDollars(route, meter.listCharges(), now) : undefined
    // A ping that may have arrived, and whose bill is unknown, is taken to have been a read.
    settle(billedUsd ?? (isFree ? 0 : (priceUsage(route, series.usage, now) ?? series.mostUsd)))
    this.record(series, result, manifest, now)

    const fault = findFault(result)
    if (!fault) {
      const health = this.health.get(route.model)
      if (health) health.faultsInARow = 0
      series.usage = meter.usage ?? series.usage
      return true
    }
    if (!meter.usage?.cache_write_tokens) undoRenewal()
    if (controller.signal.aborted) return false
    const message = `A ping to ${route.model} ${fault.what}, so its series has ended.`
    this.shared.warn(message, message)
    this.noteFault(route.model, fault.pauseMs, now)
    return false
  }

  abortAll(): void {
    for (const { controller } of this.inFlight.values()) controller.abort()
  }

  private noteFault(model: string, pauseMs: number | undefined, now: number): void {
    const health = this.health.get(model) ?? { faultsInARow: 0, pausedUntil: 0 }
    this.health.set(model, health)
    // A fault that has a pause of its own does not count towards the other.
    if (pauseMs) health.pausedUntil = Math.max(health.pausedUntil, now + pauseMs)
    else if (++health.faultsInARow >= MOST_FAULTS_IN_A_ROW) {
      health.pausedUntil = Math.max(health.pausedUntil, now + FAULTS_PAUSE_MS)
      this.shared.warn(
        `ping faults ${model}`,
        `${MOST_FAULTS_IN_A_ROW} pings in a row to ${model} did not read the cache, so it gets none for ${FAULTS_PAUSE_MS / MINUTE_MS} minutes. Check that keepWarm sends its params unchanged, with the call's own key.`,
      )
    }
  }

  private isWorthSending(series: Series, sharedTokens: number, manifest: CacheManifest | undefined, now: number) {
    const { candidate, entry, route, wait } = series
    if (now > entry.getExpiry(now) - TRAVEL_MS || now < (this.health.get(route.model)?.pausedUntil ?? 0)) return false
    const stake = entry.getStake()
    stake.tokens = Math.min(stake.tokens, candidate.target.span.tokens - sharedTokens)
    // Pings go out a little late, so the count is taken from the idle time and rounded down.
    const nth = Math.floor((now - entry.getLastUse()) / 1000 / getPingPeriodSeconds(stake.ttl, route.rules))
    return Math.max(1, nth) <= candidate.countPings(manifest, wait, stake)
  }

  private record({ route, labels }: Series, result: PingResult, manifest: CacheManifest | undefined, at: number) {
    const { provider, model } = route
    const manifest_version = manifest?.manifest_version ?? null
    const call = { provider, model, blocks: [], fingerprint: null, memoized: false, manifest_version, ...labels }
    const failed = result.failure !== undefined || undefined
    // The vendor bills a ping that it got, even where Garner stopped waiting for the answer.
    const partial = (failed && !result.isFree) || undefined
    const event = createEvent(at, { ...call, ping: true, failed, partial, ...result.meter.charges(at) })
    this.recordPing(event, route.sentModel)
  }
}
