import { SpanFlag, type TelemetryEvent } from '../../core/protocol/event'
import type { Finding } from '../../core/protocol/insights'
import { readLabels } from '../../service/rollups'
import { addEvent, createCounts, joinSpans, toTotals } from '../../service/totals'
import { billEvent, loadPricesFor } from '../../vendors/billing/event-prices'

const MARKED = SpanFlag.markedShort | SpanFlag.markedLong

/** Sums one run's events as they come, since the stored totals also hold every other run and process. */
export class RunTally {
  /** Calls whose request went out changed. */
  edited = 0
  /** Calls by kind of change. A call may have several. */
  readonly edits = { markers: 0, cuts: 0, tool_order: 0, system_order: 0 }
  /** The calls that only Garner marked, to a model that caches only on request. As written, nothing would be cached. */
  readonly credited = { calls: 0, cost_usd: 0, cost_as_written_usd: 0 }
  readonly models = new Map<string, { provider: string; model: string }>()
  private readonly sites = new Set<string>()
  private readonly counts = createCounts()
  private adding = Promise.resolve()

  /** Where Garner may drop the caller's markers, an event does not show whether the request had any. */
  constructor(private readonly mayReplaceMarkers: boolean) {}

  readonly add = (event: TelemetryEvent): Promise<void> => {
    const { provider, model } = event
    this.models.set(`${provider} ${model}`, { provider, model })
    this.sites.add(`${provider} ${model} ${readLabels(event).site}`)
    const added = this.adding.then(async () => {
      await loadPricesFor([event])
      addEvent(this.counts, event)
      if (!event.observed && !event.ping && !event.failed) this.addEdits(event)
    })
    // Garner reports a failure, and the events after it still count.
    this.adding = added.catch(() => {})
    return added
  }

  /** Whether the finding is about a call site that this run used. */
  concerns({ provider, model, site }: Finding): boolean {
    return this.sites.has(`${provider} ${model} ${site}`)
  }

  async getTotals() {
    await this.adding
    return toTotals(this.counts, null, joinSpans([]))
  }

  private addEdits(event: TelemetryEvent): void {
    const { spans = [], rules, tools, system } = event.trace ?? {}
    const flags = spans.map((span) => span[4])
    const isMarked = flags.some((each) => each & MARKED && !(each & SpanFlag.callerMarked))
    if (isMarked) this.edits.markers++
    if (flags.some((each) => each & SpanFlag.cut)) this.edits.cuts++
    if (tools?.sorted) this.edits.tool_order++
    if (system?.moved) this.edits.system_order++

    const wasUnmarked = !this.mayReplaceMarkers && !flags.some((each) => each & SpanFlag.callerMarked)
    const cost = isMarked && wasUnmarked && rules?.caching === 'markers' && billEvent(event)
    if (!cost) return
    this.credited.calls++
    this.credited.cost_usd += cost.input + cost.output
    this.credited.cost_as_written_usd += cost.inputUncached + cost.output
  }
}
