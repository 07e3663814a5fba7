import { LRUCache } from 'lru-cache'
import { sumDollars } from '../billing/charges'
import { getPingPeriodSeconds } from '../planner/pings'
import { createEvent, type TelemetryEvent } from '../protocol/event'
import type { CacheManifest } from '../protocol/manifest'
import type { Route } from '../routing/detect'
import { type Json, snapshot } from '../util/json'
import type { Warn } from '../util/warnings'
import { DailyBudget } from './budget'
import { type PingResult, sendPing } from './ping'
import { priceUsage } from './prospects'
import type { Series } from './series'

/** A ping that would arrive after the expiry pays for a write, so none is sent this close to it. */
const TRAVEL_MS = 2000
/** A ping that writes more than this share of what it reads found the entry gone. */
const MOST_WRITTEN_SHARE = 0.1
/** Vendors count their rate limits by the minute, and the application's own calls need what is left of one. */
const RATE_LIMIT_PAUSE_MS = 60_000
/** A gateway that drops the field which asks for no answer will do so for every ping. */
const ANSWERED_PAUSE_MS = 3_600_000
/** Bounds memory where model ids come from user input. */
const MAX_MODELS = 1000

export interface PingerParts {
  budgetUsd: number
  getManifest(provider: string, model: string): CacheManifest | undefined
  record(event: TelemetryEvent, sentModel: string): void
  warn: Warn
}

/** Why a ping was not a clean read, and for how long that stops the model's other pings. */
function findFault({ meter: { usage }, failure }: PingResult): { what: string; pauseMs?: number } | undefined {
  if (failure === 429) return { what: 'met a rate limit', pauseMs: RATE_LIMIT_PAUSE_MS }
  if (failure !== undefined) return { what: failure ? `failed with status ${failure}` : 'failed' }
  if (!usage) return { what: 'gave no usage (keepWarm must return the response)' }
  if (usage.output_tokens > 0) return { what: 'was answered', pauseMs: ANSWERED_PAUSE_MS }
  const isRead = usage.cache_read_tokens * MOST_WRITTEN_SHARE > usage.cache_write_tokens
  return isRead ? undefined : { what: 'read too little from the cache' }
}

/** Sends single pings within the budget, records them, and judges whether their series may go on. */
export class Pinger {
  private readonly budget: DailyBudget
  private readonly inFlight = new Map<Series, AbortController>()
  /** By model, the time until which it gets no ping. */
  private readonly pauses = new LRUCache<string, number>({ maxSize: MAX_MODELS, sizeCalculation: () => 1 })
  /** Until a ping has gone out, no cache read can be owed to one. */
  hasPinged = false

  constructor(private readonly parts: PingerParts) {
    this.budget = new DailyBudget(parts.budgetUsd)
  }

  /** Whether a request is one of the pings in flight. `keepWarm` may have copied it, and added settings of its own. */
  isSending(request: Json, { adapter: { pings } }: Route): boolean {
    if (this.inFlight.size === 0 || !pings?.isPing(request)) return false
    const readPrompt = (params: Json) => JSON.stringify(pings.promptFields.map((field) => params[field]))
    const prompt = readPrompt(request)
    return [...this.inFlight.keys()].some((series) => readPrompt(series.request) === prompt)
  }

  /**
   * Sends a ping that is due, if it still pays. Another series keeps the first `sharedTokens` alive, so those earn it
   * nothing. Resolves to whether the series goes on, as it does after a clean read.
   */
  async ping(series: Series, sharedTokens: number, now: number): Promise<boolean> {
    const { entry, route } = series
    const manifest = this.parts.getManifest(route.provider, route.model)
    if (!this.isWorthSending(series, sharedTokens, manifest, now)) return false
    const request = snapshot(series.request)
    const settle = this.budget.reserve(priceUsage(route, series.usage, now) ?? Infinity, now)
    if (!settle) {
      this.parts.warn('ping budget', 'Pings have reached pingBudgetUsd, so they stop until the next UTC day.')
      return false
    }

    const controller = new AbortController()
    this.hasPinged = true
    this.inFlight.set(series, controller)
    const undoRenewal = entry.renew(now)
    const result = await sendPing(series.send, request, route, controller.signal)
    this.inFlight.delete(series)

    const { meter, failure = 0 } = result
    // A refusal costs nothing. Any other ping with no known price may have been billed, so its charge stands.
    const billedUsd = meter.usage ? sumDollars(route, meter.listCharges(), now) : undefined
    if (billedUsd !== undefined || (failure >= 400 && failure < 500)) settle(billedUsd ?? 0)
    this.record(series, result, manifest, now)

    const fault = findFault(result)
    if (!fault) {
      series.usage = meter.usage ?? series.usage
      return true
    }
    if (!meter.usage?.cache_write_tokens) undoRenewal()
    if (fault.pauseMs) this.pauses.set(route.model, now + fault.pauseMs)
    const message = `A ping to ${route.model} ${fault.what}, so its series has ended.`
    if (!controller.signal.aborted) this.parts.warn(message, message)
    return false
  }

  abortAll(): void {
    for (const controller of this.inFlight.values()) controller.abort()
  }

  private isWorthSending(series: Series, sharedTokens: number, manifest: CacheManifest | undefined, now: number) {
    const { prospect, entry, route, wait } = series
    if (now > entry.getExpiry(now) - TRAVEL_MS || now < (this.pauses.get(route.model) ?? 0)) return false
    const stake = entry.getStake()
    stake.tokens = Math.min(stake.tokens, prospect.target.span.tokens - sharedTokens)
    // Pings go out a little late, so the count is taken from the idle time and rounded down.
    const nth = Math.floor((now - entry.getLastUse()) / 1000 / getPingPeriodSeconds(stake.ttl, route.rules))
    return Math.max(1, nth) <= prospect.countPings(manifest, wait, stake)
  }

  private record({ route, labels }: Series, result: PingResult, manifest: CacheManifest | undefined, at: number) {
    const { provider, model } = route
    const manifest_version = manifest?.manifest_version ?? null
    const call = { provider, model, blocks: [], fingerprint: null, memoized: false, manifest_version, ...labels }
    const failed = result.failure !== undefined || undefined
    this.parts.record(createEvent(at, { ...call, ping: true, failed, ...result.meter.charges(at) }), route.sentModel)
  }
}
