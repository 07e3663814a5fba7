import { attempt } from './guard'

/** Where Garner's warnings go. `console` is one. */
export interface Logger {
  /** Gets each kind of warning once, that of a full buffer once in each outage, and every alert. */
  warn(message: string): void
}

/** Logs a warning, as a rule once for each `kind`. Never throws. */
export type Warn = (kind: string, message: string) => void

/** A kind may include a model's name, so the set needs a bound. */
const MAX_KINDS = 1000

/** These kinds are logged every time, since each warning reports a new loss of events or a new alert. */
const ALWAYS_LOGGED = new Set(['overflow', 'collapse'])

/** Model names are the user's text, and a log is often a terminal, so control characters are replaced. */
export const toLogLine = (message: string) => `garner: ${message.replace(/\p{Cc}/gu, ' ')}`

/** A logger that throws or rejects leaves nowhere to report to, so its failure is ignored. */
export const writeToLog = (write: () => unknown): void => void attempt(() => Promise.resolve(write()).catch(() => {}))

export function createWarn(logger: Logger): Warn {
  const logged = new Set<string>()
  return (kind, message) => {
    if (!ALWAYS_LOGGED.has(kind) && (logged.has(kind) || logged.size >= MAX_KINDS)) return
    logged.add(kind)
    writeToLog(() => logger.warn(toLogLine(message)))
  }
}

/** An error's message. It never throws, though a caller's code can throw an object whose getters do. */
export function describeError(error: unknown): string {
  try {
    // Under Jest, Node's own errors come from another realm and fail `instanceof`.
    const isError = error instanceof Error || Object.prototype.toString.call(error) === '[object Error]'
    // A refused connection to a host with several addresses has a code, but no message.
    const message: unknown = isError ? Object(error).message || (Object(error).code ?? '') : error
    if (typeof message === 'string') return message
  } catch {
    // Reading the error failed, so there is no message to give.
  }
  return 'unknown error'
}

/** An SDK wraps the error of `fetch`, which wraps that of the socket. The limit also ends a circular chain. */
const MAX_CAUSES = 5

/** The error, its `cause`, that error's `cause` and so on. */
export function listCauses(error: unknown): unknown[] {
  const causes = [error]
  while (causes.length < MAX_CAUSES && Object(causes.at(-1)).cause) causes.push(Object(causes.at(-1)).cause)
  return causes
}
