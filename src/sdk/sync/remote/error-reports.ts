import { elapsed, HOUR_MS, toIsoTime } from '../../../core/util/time'
import { stopsEveryRequest } from './answer'
import { redact } from './redact'

export interface ErrorReport {
  kind: string
  message: string
  timestamp: string
}

const MAX_KINDS = 20
const MAX_KIND_LENGTH = 64

interface ErrorReportsOptions {
  apiKey: string
  now(): number
  post(errors: ErrorReport[]): Promise<void>
  onAdded(): void
}

/** Garner's own errors, on their way to the server: each kind once an hour at most. */
export class ErrorReports {
  private readonly addedAt = new Map<string, number>()
  private readonly waiting = new Map<string, ErrorReport>()

  constructor(private readonly options: ErrorReportsOptions) {}

  /** `message` must be free of content. Keys and paths are masked here. Never throws. */
  add(kind: string, message: string): void {
    const { apiKey, now, onAdded } = this.options
    const time = now()
    const last = this.addedAt.get(kind)
    if (last === undefined ? this.addedAt.size >= MAX_KINDS : elapsed(last, time) < HOUR_MS) return
    this.waiting.set(kind, {
      kind: redact(kind, apiKey).slice(0, MAX_KIND_LENGTH),
      message: redact(message, apiKey),
      timestamp: toIsoTime(time),
    })
    this.addedAt.set(kind, time)
    onAdded()
  }

  /** Never rejects, since a failure to report an error would only be another error to report. */
  async send(): Promise<void> {
    const reports = new Map(this.waiting)
    if (reports.size === 0) return
    try {
      await this.options.post([...reports.values()])
    } catch (error) {
      if (stopsEveryRequest(error)) return
    }
    for (const kind of reports.keys()) this.waiting.delete(kind)
  }
}
