/**
 * Keeps cache entries alive through pauses. A ping repeats a request but asks for no answer, so it costs one cache read
 * and renews the entry. After a call, its conversation and the prefix that it shares with other calls (its opening) may
 * each get a series of pings. One goes out shortly before the entry expires, for as long as the manifest says that this
 * pays (planner/pings.ts). This file holds the waiting series, in memory only, and wakes each when it is due.
 */

import { LRUCache } from 'lru-cache'
import type { Usage } from '../../core/protocol/event'
import { Alarm } from '../../core/util/alarm'
import type { Json } from '../../core/util/json'
import { MIB } from '../../core/util/numbers'
import type { Sent } from '../../learning/planner/outcome'
import type { Wait } from '../../learning/planner/pings'
import { Turns } from '../../learning/planner/turns'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Route } from '../../vendors/routing/detect'
import type { CheckedOptions } from '../options/call-options'
import type { Shared } from '../shared'
import { findPingObstacle, type Planned } from './candidates'
import type { SendPing } from './ping'
import { Pinger, type RecordPing } from './pinger'
import { draftSeries, findDueTime, measureSeries, nameConversation, type Series } from './series'
import { noteTurn } from './turns'

/** The most memory that waiting requests hold. The ones that have been idle longest make room. */
const MAX_BYTES = 64 * MIB
/** About 5 MB. A turn has up to four keys. */
const MAX_TURN_KEYS = 40_000
/** Enough to get through hundreds of series within the margin, without a burst that crowds out the application's calls. */
const MAX_IN_FLIGHT = 16
/** Each sweep looks at every series, so pings that fall due close together share one. */
const SWEEP_GAP_MS = 1000

export class KeepWarm {
  private readonly series = new LRUCache<string, Series>({ maxSize: MAX_BYTES, sizeCalculation: measureSeries })
  private readonly turns = new Turns(MAX_TURN_KEYS, ({ id }) => this.series.delete(nameConversation(id)))
  private readonly pinger: Pinger
  private readonly alarm = new Alarm(() => void this.sendDue())
  private readonly inFlight = new Map<Series, Promise<void>>()
  /** No series is due before this, by the `now` option's clock. */
  private nextDueAt = Infinity
  /** The names of the series that are due, and wait for room among the pings in flight. */
  private queue: string[] = []
  private isClosed = false

  constructor(
    private readonly shared: Shared,
    recordPing: RecordPing,
  ) {
    this.pinger = new Pinger(shared, recordPing)
  }

  get hasPinged(): boolean {
    return this.pinger.hasPinged
  }

  get hasWork(): boolean {
    return this.inFlight.size > 0 || (this.nextDueAt < Infinity && this.nextDueAt <= this.shared.settings.now())
  }

  /** Whether a request is a ping of this Garner's, which `keepWarm` has sent through `g.call` or `g.fetch` again. */
  isOwnPing(request: Json, route: Route): boolean {
    return this.pinger.isSending(request, route)
  }

  /** Call this before any request goes out. Gives the function that starts its series once the answer is complete. */
  follow(planned: Planned & { hasher: Hasher }, sent: Sent, options: CheckedOptions, send: SendPing | undefined) {
    const { request, route, plan, hasher } = planned
    const isPinged = send && !findPingObstacle(request, route, options, plan.now)
    // A call that gets no pings itself may still end those of its conversation's last turn.
    if (this.isClosed || !route.adapter.pings || (!isPinged && this.turns.isEmpty)) return undefined
    const turn = noteTurn(this.turns, plan, hasher, options.scope)
    if (!isPinged) return undefined
    const listSeries = draftSeries(planned, sent, options, send, turn)
    return (billed: Usage, wait: Wait) => {
      if (this.isClosed) return
      for (const series of listSeries(billed, wait)) {
        this.series.set(series.name, series)
        this.wakeBy(findDueTime(series, this.shared.settings.now()))
      }
    }
  }

  /** Sends the pings that are due, and resolves once all pings in flight are answered. Never rejects. */
  async sendDue(): Promise<void> {
    do {
      this.shared.guard(() => this.sweep())
      if (this.inFlight.size > 0) await Promise.race(this.inFlight.values())
    } while (this.inFlight.size > 0 || this.queue.length > 0)
  }

  /** Ends every series, and aborts the pings in flight. */
  close(): void {
    this.isClosed = true
    this.pinger.abortAll()
    this.alarm.cancel()
    this.series.clear()
    this.turns.clear()
    this.queue = []
    this.nextDueAt = Infinity
  }

  private wakeBy(dueAt: number): void {
    if (this.isClosed) return
    this.nextDueAt = Math.min(this.nextDueAt, dueAt)
    if (this.nextDueAt < Infinity)
      this.alarm.within(Math.max(SWEEP_GAP_MS, this.nextDueAt - this.shared.settings.now()))
  }

  private sweep(): void {
    if (this.queue.length === 0 && this.nextDueAt <= this.shared.settings.now()) this.queue = this.listDue()
    while (this.inFlight.size < MAX_IN_FLIGHT && this.queue.length > 0) {
      const series = this.series.peek(this.queue.pop() as string)
      if (!series || this.inFlight.has(series)) continue
      if (this.pinger.mustWait(series, this.shared.settings.now())) {
        this.queue.push(series.name)
        break
      }
      const pinging = this.advance(series).catch(this.shared.onError)
      this.inFlight.set(
        series,
        pinging.finally(() => this.inFlight.delete(series)),
      )
    }
    this.wakeBy(Infinity)
  }

  /** The last in the list go first. Those are conversations, since their pings renew their openings too. */
  private listDue(): string[] {
    const now = this.shared.settings.now()
    const due = { opening: [] as string[], conversation: [] as string[] }
    this.nextDueAt = Infinity
    for (const series of this.series.values()) {
      const dueAt = findDueTime(series, now)
      if (dueAt <= now) due[series.candidate.target.kind].push(series.name)
      else this.nextDueAt = Math.min(this.nextDueAt, dueAt)
    }
    return [...due.opening, ...due.conversation]
  }

  /** Sends a series' next ping, and then either waits for the one after or ends the series. */
  private async advance(series: Series): Promise<void> {
    const now = this.shared.settings.now()
    const sharedTokens = series.openings.findLast(({ name }) => this.series.has(name))?.tokens ?? 0
    // Other traffic may have renewed the entry while the series stood in the queue.
    const goesOn = now < findDueTime(series, now) || (await this.pinger.ping(series, sharedTokens, now))
    if (goesOn) this.wakeBy(findDueTime(series, now))
    else if (this.series.peek(series.name) === series) this.series.delete(series.name)
  }
}
