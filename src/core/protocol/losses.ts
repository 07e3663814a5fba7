import type { Charge, TelemetryEvent } from './event'

/** Stands for the value of a tag, or for a call site, that had too many values to keep apart. */
export const POOLED = '(other)'

/** The most groups that a loss record may hold. */
export const MAX_GROUPS = 500

/** The fields of an event that totals are made from. */
export type Billable = Pick<
  TelemetryEvent,
  | 'provider'
  | 'model'
  | 'site'
  | 'tags'
  | 'memoized'
  | 'failed'
  | 'partial'
  | 'prices'
  | 'usage'
  | 'charges'
  | 'avoided'
  | 'observed'
  | 'held_ms'
  | 'kept_warm_tokens'
  | 'cache_fees_usd'
>

/** Dropped calls or pings of one UTC day, which have the same labels and are billed at the same rates. */
export interface DroppedGroup {
  count: number
  ping?: boolean | undefined
  /** The start of the first and of the last, as ISO 8601 text. */
  from: string
  to: string
  /** Their labels, and their amounts added up. Absent where only their number is known. */
  sum?: Billable | undefined
}

type Span = Pick<DroppedGroup, 'from' | 'to'>

/**
 * A summary of the events that a buffer dropped. It is sent in a batch like an event, and its id keeps it from being
 * counted twice. It has no timestamp, provider or model, so an older server rejects it instead of misreading it.
 */
export interface LossRecord {
  dropped: DroppedGroup[]
  format_version?: number | undefined
  event_id: string
}

/** The shortest span that covers both. ISO 8601 text in UTC sorts by time. */
export function coverSpans(a: Span, b: Span): Span {
  const [from = a.from, , , to = a.to] = [a.from, a.to, b.from, b.to].sort()
  return { from, to }
}

export const isLossRecord = (item: unknown) => Array.isArray(Object(item).dropped)

type Combine = (own: number, other: number) => number

/** Combines every number in `own`, at any depth, with the one at the same place in `other`. */
function combineDeeply<T>(own: T, other: unknown, combine: Combine): T {
  if (typeof own === 'number') return combine(own, Number(other ?? 0)) as T
  if (typeof own !== 'object' || own === null) return own
  const entries = Object.entries(own).map(([name, value]) => [name, combineDeeply(value, Object(other)[name], combine)])
  return Object.fromEntries(entries)
}

/** Combines the tokens, dollars and waits of two sums that have the same fields. Prices and factors stay as they are. */
export function combineAmounts(own: Billable, other: Billable, combine: Combine): Billable {
  const { usage, avoided, observed, held_ms, kept_warm_tokens, cache_fees_usd } = own
  const combineCharge = (charge: Charge, index: number) => {
    const { usage, media, stated_usd } = charge
    return { ...charge, ...combineDeeply({ usage, media, stated_usd }, other.charges?.[index], combine) }
  }
  return {
    ...own,
    ...combineDeeply({ usage, avoided, observed, held_ms, kept_warm_tokens, cache_fees_usd }, other, combine),
    charges: own.charges?.map(combineCharge),
  }
}

export const mapAmounts = (sum: Billable, change: (amount: number) => number) => combineAmounts(sum, sum, change)
