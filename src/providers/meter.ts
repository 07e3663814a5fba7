import type { TokenCounts } from '../models/cost'
import type { TelemetryEvent } from '../protocol/event'
import type { Route } from './detect'
import { type Ending, readEnding } from './ending'
import { objectOf } from './json'
import { eventPrices } from './surcharges'
import { readUsage, streamUsage } from './usage'

/** Reads what an answer says was served, whole or event by event. */
export class Meter {
  usage: TokenCounts | null = null
  ending: Ending = 'open'

  constructor(private readonly route: Route | undefined) {}

  whole(response: unknown): void {
    this.usage = (this.route?.adapter.readUsage ?? readUsage)(response)
    this.ending = readEnding(objectOf(response)) === 'error' ? 'error' : 'complete'
  }

  event(event: unknown): void {
    this.usage = (this.route?.adapter.streamUsage ?? streamUsage)(event, this.usage)
    const ending = readEnding(objectOf(event))
    if (ending !== 'open' && this.ending !== 'error') this.ending = ending
  }

  charges(atMs: number): Pick<TelemetryEvent, 'usage' | 'prices' | 'charges'> {
    return { usage: this.usage, prices: this.route && eventPrices(this.route, atMs, this.usage) }
  }
}
