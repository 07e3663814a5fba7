import { UsageError } from '../cli/output'
import { tryParseJson } from '../memo/answers'
import type { ModelSpec } from '../models/types'
import { isObject, type Json } from '../util/json'
import { type LoggedAnswer, loggedAnswer } from './answer'
import { isTraceRow, TraceRenderer, traceCallOf } from './mooncake'
import { type Problems, Skip } from './problems'
import { MAX_ROW_CHARS, type Row } from './rows'
import type { TimedRow } from './spool'
import { checkPriced, formatsFor, hasMarkers, type Target, targetOf } from './target'
import { type TimeUnit, timeOf } from './time'

export interface LoggedCall extends Target, LoggedAnswer {
  atMs: number
  /** The prompt's true length, where the request stands for only a part of it. */
  inputTokens?: number
}

const OFFSETS =
  'Some timestamps are too small to be dates, and were read as seconds from the start. If they are milliseconds, give --time-unit ms'

function objectIn(text: string): Json {
  // The parser's own message would quote the text.
  const row = tryParseJson(text)
  if (row === undefined) throw new Skip('it is not valid JSON')
  if (!isObject(row)) throw new Skip('it is not a JSON object')
  return row
}

function requestIn({ request }: Json): Json {
  if (request == null) throw new Skip('it has no request')
  const parsed = typeof request === 'string' ? tryParseJson(request) : request
  if (!isObject(parsed)) throw new Skip('its request is not a JSON object')
  return parsed
}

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
    this.renderer = model && new TraceRenderer(formatsFor(model.id, model.spec)[0], model.id)
  }

  /** Throws a `Skip` for a row that can't be replayed. */
  async checked({ text, line, item }: Row): Promise<TimedRow> {
    if (text === undefined) throw new Skip(`it is longer than ${MAX_ROW_CHARS / 1e6} million characters`)
    const row = objectIn(text)
    if (isTraceRow(row)) {
      traceCallOf(row)
      if (!this.model)
        throw new UsageError('A Mooncake trace names no model. Give one, as in --model claude-sonnet-4-6')
      return { text, line, item, atMs: timeOf(row.timestamp, this.timeUnit ?? 'ms').atMs }
    }
    const request = requestIn(row)
    const { atMs, isOffset } = timeOf(row.timestamp, this.timeUnit)
    const target = targetOf(request, this.model?.id, line)
    await checkPriced(target.route)
    this.hasSeenMarkers ||= hasMarkers(target)
    if (isOffset && !this.timeUnit) this.problems.note('TIME_UNIT', OFFSETS)
    return { text, line, item, atMs }
  }

  callOf({ text, line, atMs }: TimedRow): LoggedCall {
    const row = objectIn(text)
    if (this.renderer && isTraceRow(row)) {
      const call = traceCallOf(row)
      const { inputTokens, outputTokens } = call
      const target = targetOf(this.renderer.render(call), undefined, line)
      return { ...target, atMs, inputTokens, answer: { outputTokens }, hasOutput: true, mayMemoize: false }
    }
    const target = targetOf(requestIn(row), this.model?.id, line)
    return { ...target, atMs, ...loggedAnswer(target.params, row.response, ++this.serial) }
  }
}
