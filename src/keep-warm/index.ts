/**
 * Keeps cache entries alive through pauses. After a call, its conversation and its shared opening may each get a series
 * of pings. A ping goes out shortly before the entry expires, for as long as the manifest says that this pays
 * (planner/pings.ts). Requests are held in memory only.
 */

import { LRUCache } from 'lru-cache'
import type { Meter } from '../billing/meter'
import { countPromptTokens } from '../models/cost'
import type { CheckedOptions } from '../options/call-options'
import type { CacheEntry } from '../planner/entry'
import type { Sent } from '../planner/outcome'
import { getPingPeriodSeconds, PING_MARGIN_SECONDS, type Wait } from '../planner/pings'
import { createEvent, type TelemetryEvent, type Usage } from '../protocol/event'
import type { CacheManifest } from '../protocol/manifest'
import type { Route } from '../routing/detect'
import { Alarm } from '../util/alarm'
import { type Json, snapshot } from '../util/json'
import type { Warn } from '../util/warnings'
import { DailyBudget } from './budget'
import { type SendPing, sendPing } from './ping'
import { findPingObstacle, listProspects, type Planned, type Prospect, priceUsage } from './prospects'
import { measureBytes } from './size'

/** The most memory that waiting requests hold. The ones that have been idle longest make room. */
const MAX_BYTES = 64 * 2 ** 20
/** What a series holds besides its request, and what each step of its prefix adds. */
const OVERHEAD_BYTES = { series: 4096, step: 160 }
/** A ping that would arrive after the expiry pays for a write, so none is sent this close to it. */
const TRAVEL_MS = 2000
/** Enough to get through thousands of series within the margin, without looking like an attack on the vendor. */
const MAX_IN_FLIGHT = 16
/** Each sweep looks at every series, so pings that fall due close together share one. */
const SWEEP_GAP_MS = 1000
/** A ping that writes more than this share of its prefix found the entry gone. */
const MOST_WRITTEN_SHARE = 0.1

interface Series {
  prospect: Prospect
  entry: CacheEntry
  request: Json
  send: SendPing
  route: Route
  wait: Wait
  /** What a ping is expected to be billed. */
  usage: Partial<Usage>
  labels: Pick<TelemetryEvent, 'tags' | 'site'>
  isSending: boolean
}

interface KeepWarmParts {
  budgetUsd: number
  getManifest(provider: string, model: string): CacheManifest | undefined
  record(event: TelemetryEvent): void
  now(): number
  warn: Warn
  onError(error: unknown): void
}

const nameSeries = (kind: string, prefix: number, scope = '') => `${kind} ${prefix} ${scope}`

export class KeepWarm {
  private readonly series = new LRUCache<string, Series>({ maxSize: MAX_BYTES })
  private readonly budget: DailyBudget
  private readonly alarm = new Alarm(() => void this.sendDue())
  private readonly closed = new AbortController()
  private readonly inFlight = new Set<Promise<void>>()
  /** No series is due before this, by the `now` option's clock. */
  private nextDueAt = Infinity
  /** The series that are due, and wait for room among the pings in flight. */
  private queue: string[] = []
  private sending = 0
  /** Until a ping has gone out, no cache read can be owed to one. */
  hasPinged = false

  constructor(private readonly parts: KeepWarmParts) {
    this.budget = new DailyBudget(parts.budgetUsd)
  }

  /** Whether a request is a ping of this Garner's, which `keepWarm` has sent through `g.call` or `g.fetch` again. */
  isOwnPing(request: Json, { adapter }: Route): boolean {
    return this.sending > 0 && (adapter.pings?.isPing(request) ?? false)
  }

  /** Call this before any request goes out. Gives the function that starts its series once the answer is complete. */
  follow(planned: Planned, sent: Sent, options: CheckedOptions, send: SendPing | undefined) {
    const { request, route, plan, manifest } = planned
    // The conversation has gone on, which ends its series.
    if (this.series.size > 0) this.series.delete(nameSeries('conversation', plan.thread, options.scope))
    if (!send || findPingObstacle(planned, options)) return undefined
    const prepared = listProspects(plan).flatMap((prospect) => {
      const entry = sent.findEntry(prospect.target)
      const pays = (wait: Wait) => prospect.countPings(manifest, wait, entry.getStake()) > 0
      const markers = prospect.target.kind === 'opening' ? prospect.markers : undefined
      // The caller is free to edit its objects once it has the answer, so the ping is a copy that is made now.
      const ping = (pays('tool') || pays('person')) && snapshot(route.adapter.pings?.build(request, markers))
      return ping ? { prospect, entry, ping, pays } : []
    })

    return (billed: Usage, wait: Wait) => {
      const total = plan.spans.at(-1)?.tokens ?? 1
      const scale = countPromptTokens(billed) / total
      if (this.closed.signal.aborted || billed.cache_read_tokens + billed.cache_write_tokens === 0) return
      for (const { prospect, entry, ping, pays } of prepared) {
        const { kind, span } = prospect.target
        if (!pays(wait)) continue
        const uncached = kind === 'opening' ? 0 : total - span.tokens
        const usage = { cache_read_tokens: span.tokens * scale, input_tokens: uncached * scale }
        const labels = { tags: options.tags, site: plan.site }
        const size = measureBytes(ping) + OVERHEAD_BYTES.series + OVERHEAD_BYTES.step * entry.steps
        const key = nameSeries(kind, kind === 'opening' ? span.prefix : plan.thread, options.scope)
        this.series.set(
          key,
          { prospect, entry, request: ping, send, route, wait, usage, labels, isSending: false },
          { size },
        )
        this.wakeBy(findDueTime(entry, this.parts.now()))
      }
    }
  }

  /** Sends the pings that are due, and resolves once all pings in flight are answered. Never rejects. */
  async sendDue(): Promise<void> {
    do {
      try {
        this.sweep()
      } catch (error) {
        this.parts.onError(error)
      }
      if (this.inFlight.size > 0) await Promise.race(this.inFlight)
    } while (this.inFlight.size > 0 || this.queue.length > 0)
  }

  get hasWork(): boolean {
    return this.inFlight.size > 0 || (this.nextDueAt < Infinity && this.nextDueAt <= this.parts.now())
  }

  /** Ends every series, and aborts the pings in flight. */
  close(): void {
    this.closed.abort()
    this.alarm.cancel()
    this.series.clear()
    this.queue = []
    this.nextDueAt = Infinity
  }

  private wakeBy(dueAt: number): void {
    this.nextDueAt = Math.min(this.nextDueAt, dueAt)
    if (this.nextDueAt < Infinity) this.alarm.within(Math.max(SWEEP_GAP_MS, this.nextDueAt - this.parts.now()))
  }

  private sweep(): void {
    if (this.queue.length === 0 && this.nextDueAt <= this.parts.now()) this.queue = this.listDue()
    while (this.inFlight.size < MAX_IN_FLIGHT && this.queue.length > 0) {
      const key = this.queue.pop() as string
      const series = this.series.peek(key)
      if (!series || series.isSending) continue
      const pinging: Promise<void> = this.ping(key, series)
        .catch(this.parts.onError)
        .finally(() => this.inFlight.delete(pinging))
      this.inFlight.add(pinging)
    }
    this.wakeBy(Infinity)
  }

  /** The last in the list go first. Those are conversations, since their pings renew their openings too. */
  private listDue(): string[] {
    const now = this.parts.now()
    const due = { opening: [] as string[], conversation: [] as string[] }
    this.nextDueAt = Infinity
    for (const [key, { entry, prospect }] of this.series.entries()) {
      const dueAt = findDueTime(entry, now)
      if (dueAt <= now) due[prospect.target.kind].push(key)
      else this.nextDueAt = Math.min(this.nextDueAt, dueAt)
    }
    return [...due.opening, ...due.conversation]
  }

  /** Sends one ping if it is still due and still pays. Anything but a clean read ends the series. */
  private async ping(key: string, series: Series): Promise<void> {
    const { getManifest, warn } = this.parts
    const { prospect, entry, route } = series
    const now = this.parts.now()
    const end = () => void (this.series.peek(key) === series && this.series.delete(key))
    // Other traffic may have renewed the entry meanwhile.
    if (now < findDueTime(entry, now)) return this.wakeBy(findDueTime(entry, now))
    const stake = entry.getStake()
    const manifest = getManifest(route.provider, route.model)
    // Pings go out a little late, so the count is taken from the idle time and rounded down.
    const nth = Math.floor((now - entry.getLastUse()) / 1000 / getPingPeriodSeconds(stake.ttl, route.rules))
    if (now > entry.getExpiry(now) - TRAVEL_MS || Math.max(1, nth) > prospect.countPings(manifest, series.wait, stake))
      return end()
    const settle = this.budget.reserve(priceUsage(route, series.usage, now) ?? Infinity, now)
    if (!settle) {
      warn('ping budget', "Today's pings have reached pingBudgetUsd, so no more are sent until the next UTC day.")
      return end()
    }

    series.isSending = this.hasPinged = true
    this.sending++
    const undo = entry.renew(now)
    const { meter, failure } = await sendPing(series.send, snapshot(series.request), route, this.closed.signal)
    this.sending--
    series.isSending = false
    const { usage } = meter
    // A refusal costs nothing. Any other ping with no usage may have been billed, so its charge stands.
    const isRefused = failure !== undefined && failure >= 400 && failure < 500
    if (usage || isRefused) settle(usage ? (priceUsage(route, usage, now) ?? 0) : 0)
    this.record(series, meter, failure !== undefined, now, manifest)

    const written = usage?.cache_write_tokens ?? 0
    if (usage && failure === undefined && usage.cache_read_tokens * MOST_WRITTEN_SHARE > written) {
      series.usage = usage
      return this.wakeBy(findDueTime(entry, now))
    }
    if (written === 0) undo()
    const what =
      failure === undefined ? 'read too little from the cache' : `failed${failure ? ` with status ${failure}` : ''}`
    if (!this.closed.signal.aborted)
      warn(`ping ${route.model}`, `A ping to ${route.model} ${what}, so its series has ended.`)
    end()
  }

  private record(
    { route, labels }: Series,
    meter: Meter,
    failed: boolean,
    at: number,
    manifest: CacheManifest | undefined,
  ) {
    const { provider, model } = route
    const manifest_version = manifest?.manifest_version ?? null
    const call = { provider, model, blocks: [], fingerprint: null, memoized: false, manifest_version, ...labels }
    this.parts.record(createEvent(at, { ...call, ping: true, failed: failed || undefined, ...meter.charges(at) }))
  }
}

const findDueTime = (entry: CacheEntry, now: number) => entry.getExpiry(now) - PING_MARGIN_SECONDS * 1000
