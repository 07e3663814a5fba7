import type { Charge } from '../../core/protocol/event'
import { billCharges, type FindRates, priceCharge } from '../models/bill'
import { computeCost, countPromptTokens, scalePrices, sumTokens, type TokenCounts } from '../models/cost'
import { parseModelId } from '../models/spelling'
import { findModel, findRates, resolveModel } from '../models/table'
import type { Prices } from '../models/types'
import { type Route, UNKNOWN } from '../routing/detect'
import { isRegional, type Service } from '../routing/service'
import type { Step } from './steps'
import { findPriceFactor } from './surcharges'

/** The fields of an event from which its cost is found. */
export interface Billing {
  usage: TokenCounts | null
  charges?: Charge[]
  prices?: Prices
}

/** A revision that some vendors add to the id in an answer, such as `-001` or `-preview-05-20`. */
const REVISION = /-(\d{3,4}|preview(-\d\d-\d{2,4})?)$/

/** Whether the name in an answer is only another spelling of the routed model. */
function isRoutedModel(named: string, route: Route): boolean {
  const { name } = parseModelId(named)
  // An answer may only repeat a deployment's name. The route knows the model behind it from an earlier answer.
  if (name === route.model || named === route.sentModel || route.provider === 'local') return true
  if (findModel(named)) return false
  const bare = parseModelId(named.slice(named.lastIndexOf('/') + 1)).name
  return bare === route.model || bare.replace(REVISION, '') === route.model
}

/** The model that a name stands for, and the user's prices for it. */
function identifyServed(named: string | undefined, route: Route | undefined) {
  if (route && (named === undefined || isRoutedModel(named, route))) {
    return { model: route.model, prices: route.override?.prices, variant: route.terms.variant }
  }
  const resolved = resolveModel(named ?? UNKNOWN, route?.terms.models)
  const { platform, variant } = parseModelId(named ?? UNKNOWN)
  // If the user priced an id of no known family, that id is a deployment, and the prices hold for any model behind it.
  const isDeployment = route && !route.deployment && !resolveModel(route.model)
  return {
    model: resolved?.spec.id ?? named ?? UNKNOWN,
    prices: resolved?.override?.prices ?? (isDeployment ? route.override?.prices : undefined),
    variant: platform === 'openrouter' ? variant : undefined,
  }
}

/** The charge for one step. `service` is what the answer states, and defaults to what the request asked for. */
export function chargeStep(
  route: Route | undefined,
  step: Step,
  service: Service | undefined = route?.terms.asked,
): Charge {
  const { usage, isBilled = true } = step
  const { model, prices, variant } = identifyServed(step.model, route)
  const provider = route?.provider ?? UNKNOWN
  // Bedrock's prompt router names the profile that it chose.
  const regional = step.model?.startsWith('arn:')
    ? isRegional(parseModelId(step.model), undefined)
    : route?.terms.regional
  const speed = step.isAdvisor ? undefined : service?.speed
  const serving = {
    tier: service?.tier,
    geo: service?.geo,
    speed,
    provider,
    model,
    usage,
    variant,
    regional: regional ?? false,
  }
  let factor = prices ? 1 : findPriceFactor(serving)
  if (isBilled !== true) factor = isBilled === false ? 0 : null
  if (!route && step.model === undefined) factor = null
  const charge: Charge = { model, usage }
  if (factor !== 1) charge.factor = factor
  if (prices) charge.prices = prices
  return charge
}

const findInTable =
  (route: Route | undefined, atMs: number): FindRates =>
  ({ model, usage }) =>
    findRates(route?.provider ?? UNKNOWN, model, atMs, countPromptTokens(usage))

/** What the charges cost in US dollars, as far as the table and the user's prices tell. */
export function sumDollars(route: Route | undefined, charges: Charge[], atMs: number): number | undefined {
  const cost = billCharges(charges, findInTable(route, atMs))
  return cost && cost.input + cost.output
}

/** The service refuses an event with a higher price or with more charges, and the call would go uncounted. */
const MAX_PRICE = 1e6
const MAX_CHARGES = 128

/** An older server does not read `charges`, so it gets one set of prices at which the total usage costs the same. */
function blendPrices(route: Route | undefined, charges: Charge[], usage: TokenCounts, atMs: number) {
  const dollars = sumDollars(route, charges, atMs)
  if (dollars === undefined) return undefined
  const own = priceCharge(charges[0] as Charge, findInTable(route, atMs))
  const base: Prices = own?.input ? own : { input: 1, output: 1 }
  const { input, output } = computeCost(usage, base)
  const prices = scalePrices(base, input + output > 0 ? dollars / (input + output) : 0)
  return Object.values(prices).every((price) => price <= MAX_PRICE) ? prices : undefined
}

/** Puts charges into an event's fields. They are left out where the routed model's prices give the same cost. */
export function describeCharges(route: Route | undefined, charges: Charge[], atMs: number): Billing {
  const { model, factor, media, stated_usd, prices } = charges[0] as Charge
  const usage = sumTokens(charges.map((charge) => charge.usage))
  if (charges.length > MAX_CHARGES) return { usage, charges: [{ model, usage, factor: null }] }
  const isPlain = charges.length === 1 && factor === undefined && !media && stated_usd === undefined
  if (isPlain && model === route?.model) return { usage, prices }
  return { usage, charges, prices: blendPrices(route, charges, usage, atMs) }
}
