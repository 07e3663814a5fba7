import { GarnerError } from '../../core/protocol/errors'
import { describeError, type Warn } from '../../core/util/warnings'
import type { ErrorReports } from './remote/error-reports'
import { describeOwnError, nameErrorType } from './remote/redact'

const PROBLEMS = {
  call: "A call went on without Garner's help",
  event: 'A call could not be recorded',
  hook: 'onEvent failed',
  alert: 'onAlert failed',
  overflow: 'More than bufferMaxSize events were waiting, so the oldest were dropped',
  storage: 'The buffer could not be read or written',
  refused: 'An event was refused, and dropped',
  kept: "An event was refused, but not provably by Garner's server, so it is kept. Check any proxy's limit on bodies",
  service: 'Background work failed, and will be tried again',
  key: 'The server does not accept the API key, which may have been revoked. Unsent events are kept',
  scope: 'The API key lacks a scope. A worker needs ingest and manifest:read',
}

export type ProblemKind = keyof typeof PROBLEMS

const MAY_QUOTE_CONTENT: ProblemKind[] = ['call', 'event', 'hook', 'alert']
const KIND_BY_CODE: Record<string, ProblemKind> = { UNAUTHORIZED: 'key', FORBIDDEN: 'scope' }
/** Errors with these codes have already been logged where they arose. */
const ALREADY_LOGGED = ['NO_SQLITE', 'BAD_CONFIGURATION']

/** Logs what went wrong. It also reports that to the server, leaving out anything that could hold a call's content. */
export class Problems {
  constructor(
    private readonly log: Warn,
    private readonly reports: ErrorReports | undefined,
  ) {}

  report(given: ProblemKind, error?: unknown): void {
    const code = given === 'service' && error instanceof GarnerError ? error.code : ''
    if (ALREADY_LOGGED.includes(code)) return
    const kind = KIND_BY_CODE[code] ?? given
    const toMessage = (describe: (error: unknown) => string) =>
      error === undefined ? PROBLEMS[kind] : `${PROBLEMS[kind]}: ${describe(error)}`
    this.log(kind, toMessage(describeError))
    this.reports?.add(kind, toMessage(MAY_QUOTE_CONTENT.includes(kind) ? nameErrorType : describeOwnError))
  }

  /** Sends the server the whole message, so it must quote no request, no answer and no error from a caller's code. */
  readonly warnInFull: Warn = (kind, message) => {
    this.log(kind, message)
    this.reports?.add(kind, message)
  }

  /** For any other message. The server learns only its kind. */
  readonly warn: Warn = (kind, message) => {
    this.log(kind, message)
    this.reports?.add(kind, "The worker's log has the warning")
  }
}
