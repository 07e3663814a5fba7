import { type Charge, createEvent, type TelemetryEvent } from '../../core/protocol/event'
import { asObject, tryParseJson } from '../../core/util/json'
import { chargeStep, describeCharges, sumDollars } from '../../vendors/billing/charges'
import { Meter } from '../../vendors/billing/meter'
import type { Route } from '../../vendors/routing/detect'
import type { Call } from '../client/types'
import type { Entry } from './store'

/** The vendor's answer within an entry. One from `fetch` is stored as text, and InvokeModel's bytes in base64. */
function readStoredAnswer(entry: Entry): unknown {
  const { value } = asObject(tryParseJson(entry.body))
  const { headers, text, body } = asObject(value)
  if (headers && typeof text === 'string') return tryParseJson(text)
  return typeof body === 'string' ? { ...asObject(value), body: Buffer.from(body, 'base64') } : value
}

/** A repeat would have read what the first call wrote, so it is priced as a read. That errs low. */
function asRepeat(charge: Charge): Charge {
  const { usage } = charge
  if (usage.cache_write_tokens === 0) return charge
  const cache_read_tokens = usage.cache_read_tokens + usage.cache_write_tokens
  const repeated = { ...usage, cache_read_tokens, cache_write_tokens: 0, cache_write_long_tokens: 0 }
  return { ...charge, usage: repeated, stated_usd: undefined }
}

function priceHit(entry: Entry, route: Route, now: number): Pick<TelemetryEvent, 'avoided' | 'charges' | 'prices'> {
  if (!entry.usage) return {}
  const meter = new Meter(route)
  meter.whole(readStoredAnswer(entry))
  const served = meter.listCharges()
  const charges = (served.length > 0 ? served : [chargeStep(route, { usage: entry.usage })]).map(asRepeat)
  const { usage, ...billing } = describeCharges(route, charges, now)
  return { ...billing, avoided: { usage: usage ?? entry.usage, cost_usd: sumDollars(route, charges, now) ?? null } }
}

export function buildHitEvent(
  { route, options }: Call,
  entry: Entry,
  manifestVersion: string | null,
  now: number,
): TelemetryEvent {
  return createEvent(now, {
    provider: route.provider,
    model: route.model,
    blocks: [],
    fingerprint: entry.fingerprint,
    memoized: true,
    manifest_version: manifestVersion,
    usage: null,
    tags: options.tags,
    site: entry.site,
    ...priceHit(entry, route, now),
  })
}
