import { createConversationFinder } from '../../learning/optimizer/conversations'
import { getPingPeriodSeconds } from '../../learning/planner/pings'
import type { TokenCounts } from '../../vendors/models/cost'
import { applyFixedRule, VendorSimulator } from '../simulator'
import type { LoggedCall } from './calls'
import { Ledger } from './ledger'
import { type Priced, pricePing, priceSimulated, toPriced } from './pricing'
import { canBePinged } from './survey'

/** Past twelve pings at a tenth of the input price, a pause has cost more than the write that they would save. */
const MOST_PINGS = { usual: [1, 2, 6, 12], 'all-long': [1, 3] }

type Markers = keyof typeof MOST_PINGS

interface Series {
  call: Priced
  dueMs: number
  left: number
  ping(nowMs: number): TokenCounts
}

/** A baseline with fixed markers. After each call it pings once a TTL, up to `most` times or until the next turn. */
class PingRule {
  readonly ledger = new Ledger()
  private readonly vendor = new VendorSimulator()
  /** By period, then by conversation. With one period, the order of insertion is the order in which pings fall due. */
  private readonly queues = new Map<number, Map<number, Series>>()

  constructor(
    readonly markers: Markers,
    readonly most: number,
  ) {}

  /** `conversation` is undefined for a call that can't be pinged. */
  add(call: LoggedCall, marked: object, conversation: number | undefined) {
    const { format, route, atMs, answer } = call
    this.pingUntil(atMs)
    const { usage, ping } = this.vendor.billForPings(format, marked, atMs, answer)
    this.ledger.add(route, priceSimulated(call, usage))
    if (conversation === undefined || usage.cache_read_tokens + usage.cache_write_tokens === 0) return
    const periodMs = 1000 * getPingPeriodSeconds(this.markers === 'usual' ? 'short' : 'long', route.rules)
    const queue = this.queues.get(periodMs) ?? new Map<number, Series>()
    queue.delete(conversation)
    queue.set(conversation, { call: toPriced(call), dueMs: atMs + periodMs, left: this.most, ping })
    this.queues.set(periodMs, queue)
  }

  pingUntil(atMs: number): void {
    for (const [periodMs, queue] of this.queues) {
      for (const [conversation, series] of queue) {
        if (series.dueMs >= atMs) break
        this.ledger.add(series.call.route, pricePing(series.call, series.ping(series.dueMs)), true)
        series.dueMs += periodMs
        queue.delete(conversation)
        if (--series.left > 0) queue.set(conversation, series)
      }
    }
  }
}

/** Tries several fixed ping rules side by side. */
export class FixedPings {
  private readonly reader = new VendorSimulator()
  private readonly findConversation = createConversationFinder()
  private readonly rules = Object.entries(MOST_PINGS).flatMap(([markers, counts]) =>
    counts.map((most) => new PingRule(markers as Markers, most)),
  )

  add(call: LoggedCall): void {
    const conversation = canBePinged(call) ? this.identifyConversation(call) : undefined
    const mark = (markers: Markers) => applyFixedRule(markers, call.format, call.params)
    const marked = { usual: mark('usual'), 'all-long': mark('all-long') }
    for (const rule of this.rules) rule.add(call, marked[rule.markers], conversation)
  }

  /** Pays for the pings that follow the last call, and gives the cheapest rule. */
  finish(): PingRule {
    for (const rule of this.rules) rule.pingUntil(Infinity)
    return this.rules.reduce((best, rule) => (rule.ledger.total.input < best.ledger.total.input ? rule : best))
  }

  /** A log has no conversation ids, so a call joins the conversation of the earlier request that it extends. */
  private identifyConversation({ format, params }: LoggedCall): number | undefined {
    const { blocks } = this.reader.measure(format, params, 0)
    const isReply = (at: number) => blocks[at]?.block.role === 'assistant'
    const turnEnds = blocks.filter((_, at) => at === blocks.length - 1 || (!isReply(at) && isReply(at + 1)))
    const prefixes = turnEnds.map(({ key }) => key)
    const [thread] = prefixes
    return thread === undefined ? undefined : this.findConversation({ prefixes, thread, depth: prefixes.length - 1 })
  }
}
