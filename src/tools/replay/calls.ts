import type { ModelSpec } from '../../vendors/models/types'
import { checkPriced, meterAnswer } from './pricing'
import { badOption, type Problems, SetAside } from './problems'
import { readRow } from './readers'
import { type RebuiltCall, rebuildCall } from './rebuild'
import type { TimedRow } from './spool'
import { hasMarkers, listFormats, resolveTarget } from './target'
import { readTime, type TimeUnit } from './time'
import { TraceRenderer } from './trace'

export interface LoggedCall extends RebuiltCall {
  atMs: number
}

const OFFSETS =
  'Some timestamps are too small to be dates, and were read as seconds from the start. If they are milliseconds, give --time-unit ms'

/** Reads each row twice: in the order of the file to check it, and in order of time to make its call. */
export class CallReader {
  private readonly renderer: TraceRenderer | undefined
  private serial = 0
  /** Whether a row that was checked has markers or a cache mode that Garner could replace. */
  hasSeenMarkers = false

  constructor(
    private readonly problems: Problems,
    private readonly model: { id: string; spec: ModelSpec } | undefined,
    private readonly timeUnit: TimeUnit | undefined,
  ) {
    this.renderer = model && new TraceRenderer(listFormats(model.id, model.spec)[0], model.id)
  }

  /** Throws a `Skip` for a row that can't be replayed, and a `SetAside` for a call that failed. */
  async check({ text, line, item }: Omit<TimedRow, 'atMs'>): Promise<TimedRow> {
    const entry = readRow(text)
    if ('trace' in entry) this.requireRenderer()
    const unit = this.timeUnit ?? entry.timeUnit
    const { atMs, isOffset } = readTime(entry.timestamp, unit)
    if ('trace' in entry) return { text, line, item, atMs }
    const call = rebuildCall(entry, { model: this.model?.id, line, serial: 0 })
    if (call.hasFailed) throw new SetAside('failed')
    await checkPriced(call.route, call.meter)
    this.hasSeenMarkers ||= hasMarkers(call)
    if (isOffset && !unit) this.problems.note('TIME_UNIT', OFFSETS)
    return { text, line, item, atMs }
  }

  toCall({ text, line, atMs }: TimedRow): LoggedCall {
    const entry = readRow(text)
    if ('trace' in entry) {
      const { inputTokens, outputTokens } = entry.trace
      const target = resolveTarget(this.requireRenderer().render(entry.trace), undefined, line)
      const logged = { answer: { outputTokens }, hasOutput: true, hasFailed: false, mayMemoize: false }
      return { ...target, ...logged, atMs, meter: meterAnswer(target.route, []), inputTokens, notes: new Set() }
    }
    return { ...rebuildCall(entry, { model: this.model?.id, line, serial: ++this.serial }), atMs }
  }

  private requireRenderer(): TraceRenderer {
    if (this.renderer) return this.renderer
    throw badOption('A Mooncake trace names no model. Give one, as in --model claude-sonnet-4-6')
  }
}
