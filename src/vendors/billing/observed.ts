import type { TelemetryEvent } from '../../core/protocol/event'
import { computeCost } from '../models/cost'
import { findEventPrices } from './event-prices'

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
