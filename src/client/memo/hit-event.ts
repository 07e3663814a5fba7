import type { Entry } from '../../memo/entry'
import { costOf, pricesAt, promptTokens, scaled } from '../../models/cost'
import type { Avoided, TelemetryEvent, Usage } from '../../protocol/event'
import type { Route } from '../../providers/detect'
import { eventAt } from '../../telemetry/event'
import type { Call } from '../flight'

/** A repeat would have read what the first call wrote, so it is priced as a read. That errs low. */
function avoidedBy(billed: Usage, { spec, override, priceFactor = 1 }: Route, now: number): Avoided {
  const cache_read_tokens = billed.cache_read_tokens + billed.cache_write_tokens
  const usage = { ...billed, cache_read_tokens, cache_write_tokens: 0, cache_write_long_tokens: 0 }
  const listed = pricesAt(spec, now, promptTokens(usage))
  const prices = override?.prices ?? (listed && scaled(listed, priceFactor))
  const cost = prices && costOf(usage, prices)
  return { usage, cost_usd: cost ? cost.input + cost.output : null }
}

export function hitEvent(
  { route, options }: Call,
  entry: Entry,
  manifestVersion: string | null,
  now: number,
): TelemetryEvent {
  return eventAt(now, {
    provider: route.provider,
    model: route.model,
    blocks: [],
    fingerprint: entry.fingerprint,
    memoized: true,
    manifest_version: manifestVersion,
    usage: null,
    tags: options.tags,
    site: entry.site,
    avoided: entry.usage ? avoidedBy(entry.usage, route, now) : undefined,
  })
}
