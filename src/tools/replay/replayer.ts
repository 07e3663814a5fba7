import { join } from 'node:path'
import type { EditOptions } from '../../sdk/options/call-options'
import type { TokenCounts } from '../../vendors/models/cost'
import { applyFixedRule, type FixedRule, VendorRejection, type VendorSimulator } from '../simulator'
import type { LoggedCall } from './calls'
import { priceUsage } from './ledger'
import { Skip } from './problems'
import { createVendor, SimulatedGarner } from './simulated-garner'
import { type Baseline, findCause } from './ties'
import type { Billed } from './totals'
import { statesCache, toTokenCounts } from './usage'

export type ReplayEdits = Pick<EditOptions, 'reorderSystem' | 'callerMarkers'>

/** A new Garner and the baselines, each with a simulated vendor of its own, on the log's clock. */
export class Replayer {
  private readonly vendors = { logged: createVendor(), default: createVendor(), usual: createVendor() }
  readonly garner: SimulatedGarner
  private readonly replacing: SimulatedGarner | undefined

  /** `alsoReplaces` adds a second Garner, which replaces the log's own markers. */
  constructor(folder: string, edits: ReplayEdits, alsoReplaces: boolean, warn: (message: string) => void) {
    this.garner = new SimulatedGarner(join(folder, 'garner.db'), edits, warn)
    if (!alsoReplaces) return
    this.replacing = new SimulatedGarner(join(folder, 'replacing.db'), { ...edits, callerMarkers: 'replace' }, warn)
  }

  /** Give it calls in order of time. Throws a `Skip` for one that the vendor would refuse. */
  async bill(call: LoggedCall): Promise<Billed> {
    try {
      return await this.billEach(call)
    } catch (error) {
      if (error instanceof RangeError) throw new Skip('its request is nested too deeply')
      if (!(error instanceof VendorRejection)) throw error
      throw new Skip(`the simulated vendor refuses it (${error.message.slice(0, 200)})`, 'REFUSED_REQUEST')
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.garner.close(), this.replacing?.close()])
  }

  private async billEach(call: LoggedCall): Promise<Billed> {
    const { vendors } = this
    const { format, params, atMs, answer } = call
    const under = (rule: FixedRule, vendor: VendorSimulator) =>
      vendor.bill(format, applyFixedRule(rule, format, params), atMs, answer).usage
    // The request is billed as logged first, so that one that the vendor refuses reaches none of the other caches.
    const logged = vendors.logged.bill(format, params, atMs, answer).usage
    const byDefault = under('vendor-default', vendors.default)
    const usual = under('usual', vendors.usual)
    const withGarner = await this.garner.bill(call)
    const withReplacing = await this.replacing?.bill(call)

    const price = (usage: TokenCounts) => priceUsage(call, usage)
    const { input, inputUncached, output } = price(logged)
    const costs = {
      no_caching: inputUncached,
      vendor_default: price(byDefault).input,
      usual_rule: price(usual).input,
      as_logged: input,
      garner: withGarner ? price(withGarner).input : 0,
      ...(this.replacing && { garner_replacing_markers: withReplacing ? price(withReplacing).input : 0 }),
    }
    const explainTie = (baseline: Baseline) =>
      withGarner && costs[baseline] === costs.garner ? findCause(call, baseline, withGarner) : undefined
    return {
      input: costs,
      output,
      memoized: { garner: !withGarner, garner_replacing_markers: !withReplacing },
      notes: call.notes,
      ties: {
        no_caching: explainTie('no_caching'),
        vendor_default: explainTie('vendor_default'),
        usual_rule: explainTie('usual_rule'),
        as_logged: explainTie('as_logged'),
      },
      logged: priceLogged(call, logged),
    }
  }
}

/** What the log's own counts cost at the same prices. `simulated` is the usage of the same request. */
function priceLogged(call: LoggedCall, simulated: TokenCounts): Billed['logged'] {
  const longShare = simulated.cache_write_long_tokens / Math.max(1, simulated.cache_write_tokens)
  const usage = call.usage && toTokenCounts(call.usage, longShare)
  return call.usage && usage && { input: priceUsage(call, usage).input, statesCache: statesCache(call.usage) }
}
