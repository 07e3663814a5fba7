// Replay prices a call as a report does: a `Meter` reads the answer, and `billEvent` prices its charges.
import { type Charge, createEvent } from '../../core/protocol/event'
import type { Json } from '../../core/util/json'
import { chargeStep } from '../../vendors/billing/charges'
import { billEvent, loadPricesFor } from '../../vendors/billing/event-prices'
import { Meter } from '../../vendors/billing/meter'
import { type Cost, countPromptTokens, NO_TOKENS, sumTokens, type TokenCounts } from '../../vendors/models/cost'
import { findModel } from '../../vendors/models/table'
import type { Route } from '../../vendors/routing/detect'
import { noPrice, noPriceForTerms } from './problems'
import { BLOCK_TOKENS } from './readers/mooncake'
import { TABLE_MS } from './time'

/** What pricing needs of a call. It holds no text, so a series of pings can keep it. */
export interface Priced {
  route: Route
  atMs: number
  /** Has read the logged answer, and so knows its model, tier, media and further steps. */
  meter: Meter
  /** The prompt's true length, where the request stands for only a part of it. */
  inputTokens?: number | undefined
  /** What is billed under every policy, where the vendor holds a part of the prompt that the log does not show. */
  fixedUsage?: TokenCounts | undefined
}

/** Copies only what pricing needs, so that the rest of the call can be freed. */
export function toPriced({ route, atMs, meter, inputTokens, fixedUsage }: Priced): Priced {
  return { route, atMs, meter, inputTokens, fixedUsage }
}

export function meterAnswer(route: Route, events: Json[]): Meter {
  const meter = new Meter(route)
  meter.whole(events)
  // A gateway may put its own alias in the answer, where the log has the real model's name.
  const named = meter.listCharges(NO_TOKENS)[0]?.model ?? route.model
  if (findModel(named)?.vendor !== route.spec.vendor) meter.event({ model: route.sentModel })
  return meter
}

function buildEvent({ provider, model }: Route, atMs: number, charges: Charge[]) {
  const usage = sumTokens(charges.map((charge) => charge.usage))
  const unused = { blocks: [], fingerprint: null, memoized: false, manifest_version: null }
  return createEvent(atMs, { provider, model, usage, charges, ...unused })
}

/** Throws a `Skip` where a price is unknown. A call from before a model's first price is given the table's. */
function priceCharges({ route, atMs }: Pick<Priced, 'route' | 'atMs'>, charges: Charge[]): Cost {
  const cost = billEvent(buildEvent(route, atMs, charges)) ?? billEvent(buildEvent(route, TABLE_MS, charges))
  if (cost) return cost
  const plain = charges.slice(0, 1).map(({ usage }) => chargeStep(route, { usage }))
  throw billEvent(buildEvent(route, TABLE_MS, plain)) ? noPriceForTerms(route.model) : noPrice(route.model)
}

/** A cost that the host states holds only for the usage that was logged. */
const listAtRates = (meter: Meter, usage: TokenCounts) =>
  meter.listCharges(usage).map((charge) => ({ ...charge, stated_usd: undefined }))

const countUnseen = ({ inputTokens = 0 }: Priced, usage: TokenCounts) =>
  Math.max(0, inputTokens - countPromptTokens(usage))

const addInput = (usage: TokenCounts, tokens: number) => ({ ...usage, input_tokens: usage.input_tokens + tokens })

/** What a call costs with this usage. Any part of the prompt that the request does not show is plain input. */
export function priceSimulated(call: Priced, simulated: TokenCounts): Cost {
  const usage = call.fixedUsage ?? simulated
  return priceCharges(call, listAtRates(call.meter, addInput(usage, countUnseen(call, usage))))
}

/** What a report would show for the call, given the log's own counts. */
export const priceLogged = (call: Priced, usage: TokenCounts) => priceCharges(call, call.meter.listCharges(usage))

/** A ping is served on the tier of its call, but has none of its media or further steps. */
export function pricePing(call: Priced, usage: TokenCounts): Cost {
  // A trace's request lacks less than one block. Where more is missing, the ping covers only the prompt's opening.
  const unseen = countUnseen(call, usage)
  const step = { usage: unseen < BLOCK_TOKENS ? addInput(usage, unseen) : usage }
  return priceCharges(call, [chargeStep(call.route, step, call.meter.service)])
}

/** Loads the prices that a call needs, and throws a `Skip` unless they cover cache reads too. */
export async function checkPriced(route: Route, meter = new Meter(route)): Promise<void> {
  const charges = listAtRates(meter, { ...NO_TOKENS, input_tokens: 1, cache_read_tokens: 1 })
  await loadPricesFor([buildEvent(route, TABLE_MS, charges)])
  priceCharges({ route, atMs: TABLE_MS }, charges)
}
