import { costOf, pricesAt, promptTokens } from '../models/cost'
import { loadLongTail, type PriceLookup } from '../models/long-tail'
import { findModel } from '../models/table'
import type { Prices } from '../models/types'
import type { Pricing } from '../optimizer/calls'
import type { TelemetryEvent, Usage } from '../protocol/event'

/** Each host sets its own price for an open model, and the table has only the first one's. */
const OPEN_MODEL_VENDORS = new Set(['deepseek', 'mistral', 'groq'])

let longTail: PriceLookup | undefined

function listedPrices({ provider, model, timestamp }: TelemetryEvent, usage: Usage): Prices | undefined {
  const spec = findModel(model)
  if (!spec || (OPEN_MODEL_VENDORS.has(spec.vendor) && spec.vendor !== provider)) return undefined
  return pricesAt(spec, Date.parse(timestamp), promptTokens(usage))
}

/** Whatever a local server calls its model, no list has its price. */
const needsList = (event: TelemetryEvent) => !event.prices && event.provider !== 'local'

/** Call before `pricesFor`. It loads the long tail's prices once an event needs them. */
export async function loadPricesFor(events: TelemetryEvent[]): Promise<void> {
  if (longTail || !events.some((event) => event.usage && needsList(event) && !listedPrices(event, event.usage))) return
  // A bundle may have left the catalogue out. The calls are then counted with no price.
  longTail = await loadLongTail().catch(() => undefined)
}

/** The prices that a call was billed at, or undefined where they are unknown. */
export function pricesFor(event: TelemetryEvent, usage: Usage): Prices | undefined {
  if (!needsList(event)) return event.prices
  const { provider, model, timestamp } = event
  return listedPrices(event, usage) ?? longTail?.(provider, model, Date.parse(timestamp), promptTokens(usage))
}

/** What a call cost in US dollars, or undefined where that is unknown. */
export function billedFor(event: TelemetryEvent, usage = event.usage): number | undefined {
  const prices = usage && pricesFor(event, usage)
  const cost = usage && prices && costOf(usage, prices)
  return cost ? cost.input + cost.output : undefined
}

const NO_USAGE = {
  input_tokens: 0,
  output_tokens: 0,
  cache_read_tokens: 0,
  cache_write_tokens: 0,
  cache_write_long_tokens: 0,
}

export const pricing: Pricing = {
  costOf: (event) => billedFor(event),
  inputPriceOf(event) {
    const prices = pricesFor(event, event.usage ?? NO_USAGE)
    return prices && prices.input / 1e6
  },
}
