import { type Charge, EVENT_FORMAT, type TelemetryEvent } from '../core/protocol/event'
import {
  type Billable,
  combineAmounts,
  coverSpans,
  type DroppedGroup,
  mapAmounts,
  POOLED,
} from '../core/protocol/losses'
import { attempt } from '../core/util/guard'
import { tryParseJson } from '../core/util/json'
import { countPromptTokens } from '../vendors/models/cost'
import { findRates } from '../vendors/models/table'

/** A record stays near this many characters, however long the outage. That is at most 426 groups. */
const MAX_SIZE = 128_000
/** A full record is shrunk to this size, so that the next few events do not fill it again. */
const SHRUNK_SIZE = MAX_SIZE * 0.75
/** About what a group's times and amounts add to the size of its key. */
const GROUP_SIZE = 300
/** The prompt lengths at which vendors raise their rates are multiples of this many tokens. */
const TIER_STEP = 8000

/** Identifies the rates that a charge is billed at. Only calls at the same rates can be summed now and priced later. */
function describeRates(provider: string, at: string, { model, usage, prices }: Charge): unknown {
  if (prices) return null
  const tokens = countPromptTokens(usage)
  const rates = findRates(provider, model, Date.parse(at), tokens)
  if (rates) return [rates, rates.unknownFor?.map((kind) => usage[kind] > 0)]
  // The service may know a price that depends on the prompt's length, or lacks a rate for reads or writes.
  return [Math.ceil(tokens / TIER_STEP), usage.cache_read_tokens > 0, usage.cache_write_tokens > 0]
}

/** Groups with the same day, labels and rates have the same key, and are merged. */
function toKey({ from, ping, count, sum }: DroppedGroup): string {
  if (!sum) return JSON.stringify([from.slice(0, 10), ping])
  const { provider, model, prices, usage, avoided, charges } = mapAmounts(sum, (amount) => amount / count)
  const tokens = usage ?? avoided?.usage
  const billed = tokens ? (charges ?? [{ model, usage: tokens, prices }]) : []
  const rates = billed.map((charge) => describeRates(provider, from, charge))
  return JSON.stringify([from.slice(0, 10), ping, mapAmounts(sum, () => 0), rates])
}

function readBillable(event: TelemetryEvent): Billable {
  const { provider, model, tags, memoized, failed, partial, prices, usage, charges, avoided, held_ms } = event
  const labels = { provider, model, site: event.trace?.site ?? event.site, tags, memoized, failed, partial, prices }
  const kept_warm_tokens = Math.min(event.kept_warm_tokens ?? 0, usage?.cache_read_tokens ?? 0) || undefined
  const { observed, cache_fees_usd } = event
  return { ...labels, usage, charges, avoided, observed, held_ms, kept_warm_tokens, cache_fees_usd }
}

/** A group with only the event's count and time, so it works on a damaged event. An unreadable time is taken as now. */
export function countEvent(event: Partial<TelemetryEvent>): DroppedGroup {
  const { timestamp, hits, ping } = event
  const at = attempt(() => new Date(timestamp ?? '').toISOString()) ?? new Date().toISOString()
  const count = hits && Number.isInteger(hits) && hits > 0 ? hits : 1
  return { count, ping: ping === true || undefined, from: at, to: at }
}

export const parseEvent = (body: string): TelemetryEvent => Object(tryParseJson(body))

export const countGroups = (groups: DroppedGroup[]) => groups.reduce((all, { count }) => all + count, 0)

export const toLossRecord = (dropped: DroppedGroup[], event_id: string = crypto.randomUUID()) =>
  JSON.stringify({ dropped, format_version: EVENT_FORMAT, event_id })

/** The tag that has the most values, not counting one that is pooled already. */
function findWidestTag(groups: DroppedGroup[]): string | undefined {
  const values = new Map<string, Set<string>>()
  for (const [name, value] of groups.flatMap(({ sum }) => Object.entries(sum?.tags ?? {}))) {
    if (value !== POOLED) values.set(name, (values.get(name) ?? new Set()).add(value))
  }
  const [widest] = [...values].sort(([, a], [, b]) => b.size - a.size)
  return widest && widest[1].size > 1 ? widest[0] : undefined
}

/** Sums dropped events in bounded space. When full, it discards labels first, then amounts, and never a count. */
export class LossTally {
  private readonly byKey = new Map<string, DroppedGroup>()
  private size = 0

  constructor(groups: DroppedGroup[] = []) {
    for (const group of groups) this.add(group)
  }

  get groups(): DroppedGroup[] {
    return [...this.byKey.values()]
  }

  addEvent(event: TelemetryEvent): void {
    const group = countEvent(event)
    // A memoized event stands for several hits, but holds the amounts of only one.
    const sum = attempt(() => mapAmounts(readBillable(event), (amount) => amount * group.count))
    this.add({ ...group, sum })
  }

  add(group: DroppedGroup): void {
    this.merge(group)
    if (this.size > MAX_SIZE) this.shrink()
  }

  private merge(given: DroppedGroup): void {
    const ownKey = attempt(() => toKey(given))
    const group = ownKey ? given : { ...given, sum: undefined }
    const key = ownKey ?? toKey(group)
    const known = this.byKey.get(key)
    if (!known) this.size += key.length + GROUP_SIZE
    const sum = known?.sum && group.sum && combineAmounts(known.sum, group.sum, (own, other) => own + other)
    const merged = known && { count: known.count + group.count, ping: known.ping, ...coverSpans(known, group), sum }
    this.byKey.set(key, merged ?? group)
  }

  private regroup(change: (group: DroppedGroup) => DroppedGroup): void {
    const { groups } = this
    this.byKey.clear()
    this.size = 0
    for (const group of groups) this.merge(change(group))
  }

  private relabel(change: (sum: Billable) => Partial<Billable> | false): void {
    this.regroup((group) => ({ ...group, sum: group.sum && { ...group.sum, ...change(group.sum) } }))
  }

  private shrink(): void {
    const isTooLarge = () => this.size > SHRUNK_SIZE
    while (isTooLarge()) {
      const name = findWidestTag(this.groups)
      if (name === undefined) break
      this.relabel(({ tags = {} }) => Object.hasOwn(tags, name) && { site: POOLED, tags: { ...tags, [name]: POOLED } })
    }
    if (isTooLarge()) this.relabel(({ tags }) => !tags && { site: POOLED })
    if (isTooLarge()) this.relabel(() => ({ site: POOLED, tags: undefined }))
    while (isTooLarge() && this.groups.some(({ sum }) => sum)) {
      const summed = this.groups.filter(({ sum }) => sum).sort((a, b) => a.count - b.count)
      const smallest = new Set(summed.slice(0, Math.ceil(summed.length / 4)))
      this.regroup((group) => (smallest.has(group) ? { ...group, sum: undefined } : group))
    }
    if (!isTooLarge()) return
    const { from } = this.groups.reduce((a, b) => (a.from < b.from ? a : b))
    this.regroup((group) => ({ ...group, from }))
  }
}
