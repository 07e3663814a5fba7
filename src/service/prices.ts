import { pricesAt, promptTokens } from '../models/cost'
import { findModel } from '../models/table'
import type { Prices } from '../models/types'
import type { TelemetryEvent, Usage } from '../protocol/event'

/** The prices that a call was billed at, or undefined where they are unknown. */
export function pricesFor(event: TelemetryEvent, usage: Usage): Prices | undefined {
  if (event.prices) return event.prices
  const spec = findModel(event.model)
  return spec && pricesAt(spec, Date.parse(event.timestamp), promptTokens(usage))
}
