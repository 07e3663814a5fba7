import type { TelemetryEvent } from '../../core/protocol/event'
import { computeCost } from '../models/cost'
import { findEventPrices } from './event-prices'

/** Counts the tokens that a call read thanks to a ping. That is an estimate, so it is capped at the reported read. */
export const countKeptWarm = ({ kept_warm_tokens = 0, usage }: TelemetryEvent) =>
  Math.min(kept_warm_tokens, usage?.cache_read_tokens ?? 0)

/**
 * Estimates what pings saved a call, in US dollars: without them, the tokens that were kept warm would have been
 * written at the short TTL. Undefined where there are none, or where their price is unknown.
 */
export function estimatePingSaving(event: TelemetryEvent): number | undefined {
  const { usage } = event
  const tokens = countKeptWarm(event)
  if (!usage || tokens === 0) return undefined
  const unaided = {
    ...usage,
    cache_read_tokens: usage.cache_read_tokens - tokens,
    cache_write_tokens: usage.cache_write_tokens + tokens,
  }
  // A price list may lack the rate for reads or for writes, so both bills must have one.
  const prices = findEventPrices(event, usage) && findEventPrices(event, unaided)
  return prices && computeCost(unaided, prices).input - computeCost(usage, prices).input
}

/**
 * What an observed call's plan would have taken off its bill, in US dollars. Undefined where a price is unknown.
 * Only the request's own prompt differs, so further charges and a host's stated cost drop out of the difference.
 */
export function simulateSaving(event: TelemetryEvent): number | undefined {
  const planned = event.observed?.usage
  const billed = event.charges?.[0]?.usage ?? event.usage
  if (!planned || !billed) return 0
  const [before, after] = [billed, planned].map((usage) => {
    const prices = findEventPrices(event, usage)
    return prices && computeCost(usage, prices).input
  })
  return before === undefined || after === undefined ? undefined : before - after
}
