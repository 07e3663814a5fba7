import { join } from 'node:path'
import type { EditOptions } from '../../sdk/options/call-options'
import type { TokenCounts } from '../../vendors/models/cost'
import { applyFixedRule, type FixedRule, VendorRejection, VendorSimulator } from '../simulator'
import type { LoggedCall } from './calls'
import { Ledger } from './ledger'
import { LoggedBills } from './logged-bills'
import { priceLogged, priceSimulated } from './pricing'
import { Skip } from './problems'
import { SimulatedGarner } from './simulated-garner'
import { BASELINES, type Cause, findCause } from './ties'
import type { Policy, Replayed } from './totals'
import { statesCache, toTokenCounts } from './usage'

export type ReplayEdits = Pick<EditOptions, 'reorderSystem' | 'callerMarkers'>

/** A new Garner and the baselines, each with a simulated vendor of its own, on the log's clock. */
export class Replayer {
  readonly garner: SimulatedGarner
  private readonly replacing: SimulatedGarner | undefined
  private readonly baselines = BASELINES.map((baseline) => [baseline, new Ledger()] as const)
  private readonly bills: LoggedBills
  private readonly loggedVendor = new VendorSimulator()
  private readonly defaultVendor = new VendorSimulator()
  private readonly usualVendor = new VendorSimulator()

  /** `alsoReplaces` adds a second Garner, which replaces the log's own markers. */
  constructor(folder: string, edits: ReplayEdits, alsoReplaces: boolean, warn: (message: string) => void) {
    this.bills = new LoggedBills(edits.callerMarkers === 'replace')
    this.garner = new SimulatedGarner(
      join(folder, 'garner.db'),
      { ...edits, showChanges: true },
      warn,
      this.bills.openBackend,
    )
    if (!alsoReplaces) return
    this.replacing = new SimulatedGarner(join(folder, 'replacing.db'), { ...edits, callerMarkers: 'replace' }, warn)
  }

  get ledgers(): (readonly [Policy, Ledger])[] {
    const { baselines, garner, replacing } = this
    const always = [...baselines, ['garner', garner.ledger] as const]
    return replacing ? [...always, ['garner_replacing_markers', replacing.ledger]] : always
  }

  /** Give it calls in order of time. Throws a `Skip` for one that the vendor would refuse. */
  async add(call: LoggedCall): Promise<Replayed> {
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

  private async billEach(call: LoggedCall): Promise<Replayed> {
    const { format, params, atMs, answer } = call
    const priceRule = (rule: FixedRule, vendor: VendorSimulator) =>
      priceSimulated(call, vendor.bill(format, applyFixedRule(rule, format, params), atMs, answer).usage)
    // The request is billed as logged first, so that one that is refused or unpriced reaches no other cache or ledger.
    const { usage } = this.loggedVendor.bill(format, params, atMs, answer)
    const simulated = priceSimulated(call, usage)
    const logged = priceOwnUsage(call, usage)
    const costs = {
      no_caching: { ...simulated, input: simulated.inputUncached },
      vendor_default: priceRule('vendor-default', this.defaultVendor),
      usual_rule: priceRule('usual', this.usualVendor),
      as_logged: simulated,
    }
    const withGarner = await this.garner.add(call)
    if (withGarner && logged?.statesCache)
      this.bills.add(call, { logged: logged.usage, asLogged: usage, withGarner: withGarner.usage })
    await this.replacing?.add(call)

    const ties = new Map<string, Cause | undefined>()
    for (const [baseline, ledger] of this.baselines) {
      ledger.add(call.route, costs[baseline])
      const isTie = withGarner && costs[baseline].input === withGarner.cost.input
      ties.set(baseline, isTie ? findCause(call, baseline, withGarner.usage) : undefined)
    }
    return { isMemoized: !withGarner, ties, check: logged && { ...logged, simulated } }
  }
}

/** What the log's own counts cost, if it has any. Where they don't give the writes' TTL, the simulated ones do. */
function priceOwnUsage(call: LoggedCall, simulated: TokenCounts) {
  if (!call.usage) return undefined
  const longShare = simulated.cache_write_long_tokens / Math.max(1, simulated.cache_write_tokens)
  // A stream that broke off has only the count of output that it opened with, which is what a report shows.
  const outputTokens = call.usage.outputTokens ?? (call.meter.usage?.output_tokens || simulated.output_tokens)
  const usage = toTokenCounts({ ...call.usage, outputTokens }, longShare)
  return usage && { logged: priceLogged(call, usage), usage, statesCache: statesCache(call.usage) }
}
