import type { ModelSpec } from '../../vendors/models/types'
import { badOption, type Problems, Skip } from './problems'
import { readRow } from './readers'
import { type RebuiltCall, rebuildCall } from './rebuild'
import { MAX_ROW_CHARS, type Row } from './rows'
import type { TimedRow } from './spool'
import { checkPriced, hasMarkers, listFormats, resolveTarget } from './target'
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

  /** Throws a `Skip` for a row that can't be replayed. */
  async check({ text, line, item }: Row): Promise<TimedRow> {
    if (text === undefined) throw new Skip(`it is longer than ${MAX_ROW_CHARS / 1e6} million characters`)
    const entry = readRow(text)
    if ('trace' in entry) this.requireRenderer()
    const unit = this.timeUnit ?? entry.timeUnit
    const { atMs, isOffset } = readTime(entry.timestamp, unit)
    if ('trace' in entry) return { text, line, item, atMs }
    const target = rebuildCall(entry, { model: this.model?.id, line, serial: 0 })
    await checkPriced(target.route)
    this.hasSeenMarkers ||= hasMarkers(target)
    if (isOffset && !unit) this.problems.note('TIME_UNIT', OFFSETS)
    return { text, line, item, atMs }
  }

  toCall({ text, line, atMs }: TimedRow): LoggedCall {
    const entry = readRow(text)
    if ('trace' in entry) {
      const { inputTokens, outputTokens } = entry.trace
      const target = resolveTarget(this.requireRenderer().render(entry.trace), undefined, line)
      const logged = { answer: { outputTokens }, hasOutput: true, mayMemoize: false }
      return { ...target, ...logged, atMs, inputTokens, notes: new Set() }
    }
    return { ...rebuildCall(entry, { model: this.model?.id, line, serial: ++this.serial }), atMs }
  }

  private requireRenderer(): TraceRenderer {
    if (this.renderer) return this.renderer
    throw badOption('A Mooncake trace names no model. Give one, as in --model claude-sonnet-4-6')
  }
}
