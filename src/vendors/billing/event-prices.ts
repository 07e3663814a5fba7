import type { Charge, TelemetryEvent, Usage } from '../../core/protocol/event'
import { billCharges, type FindRates, priceCharge } from '../models/bill'
import { type Cost, countPromptTokens, NO_TOKENS } from '../models/cost'
import { loadLongTail, type PriceLookup } from '../models/long-tail'
import { findRates } from '../models/table'
import type { Prices } from '../models/types'

let longTail: PriceLookup | undefined

/** The model that answered, which reports group by. Manifests are learned under the event's own `model`. */
export const findServedModel = ({ charges, model }: TelemetryEvent) => charges?.[0]?.model ?? model

/** An event without `charges` counts as one charge for its own model. A memoized hit is charged the usage it avoided. */
function listCharges({ charges, model, prices, usage, avoided }: TelemetryEvent): Charge[] | undefined {
  const tokens = usage ?? avoided?.usage
  return tokens && (charges ?? [{ model, usage: tokens, prices }])
}

/** Garner's own table comes first. The catalogue of long-tail models fills in other models, and all media rates. */
const findListed =
  ({ provider, timestamp }: TelemetryEvent): FindRates =>
  ({ model, usage, media }) => {
    const query = [provider, model, Date.parse(timestamp), countPromptTokens(usage)] as const
    const listed = findRates(...query)
    if ((listed && !media) || provider === 'local') return listed
    const other = longTail?.(...query)
    return listed ? { ...listed, media: other?.media } : other
  }

/** What a call cost, or what a hit avoided. Undefined where that is unknown. */
export function billEvent(event: TelemetryEvent): Cost | undefined {
  const charges = listCharges(event)
  return charges && billCharges(charges, findListed(event))
}

function needsLongTail(event: TelemetryEvent): boolean {
  const find = findListed(event)
  const isUnlisted = (charge: Charge) => !charge.prices && (charge.media || !find(charge))
  return event.provider !== 'local' && (listCharges(event)?.some(isUnlisted) ?? false)
}

/** Call before pricing. It loads the long tail's prices once an event needs them. */
export async function loadPricesFor(events: TelemetryEvent[]): Promise<void> {
  if (longTail || !events.some(needsLongTail)) return
  // A bundle may have left the catalogue out. The calls are then counted with no price.
  longTail = await loadLongTail().catch(() => undefined)
}

/** The prices at which the model that answered would bill this usage, or undefined where they are unknown. */
export function findEventPrices(event: TelemetryEvent, usage: Usage): Prices | undefined {
  const { model, prices, charges } = event
  return priceCharge({ ...(charges?.[0] ?? { model, prices }), usage }, findListed(event))
}

/** What a call cost in US dollars, or undefined where that is unknown. */
export function sumEventDollars(event: TelemetryEvent): number | undefined {
  const cost = billEvent(event)
  return cost && cost.input + cost.output
}

/** In US dollars. Undefined where the price is unknown. */
export interface Pricing {
  priceCall(event: TelemetryEvent): number | undefined
  /** Of one uncached input token. */
  priceInputToken(event: TelemetryEvent): number | undefined
}

export const pricing: Pricing = {
  priceCall: sumEventDollars,
  priceInputToken(event) {
    const prices = findEventPrices(event, { ...NO_TOKENS, input_tokens: countPromptTokens(event.usage ?? NO_TOKENS) })
    return prices && prices.input / 1e6
  },
}
