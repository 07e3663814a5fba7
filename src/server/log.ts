import { toIsoTime } from '../core/util/time'
import { toLogLine, writeToLog } from '../core/util/warnings'

/** One line of the server's log. It never holds a key, a password, a query string or a body. */
export interface LogEntry {
  /** When it happened, in ISO 8601. */
  time: string
  /** Requests are `info`, unless the server itself failed. */
  level: 'info' | 'warn' | 'error'
  /** What happened. It is `request` for a request that needs no more words. */
  message: string
  /** The HTTP method. This field and those below are set on requests. */
  method?: string
  /** The route's pattern, since a path could hold anything. Null when no route matched. */
  route?: string | null
  /** The HTTP status of the answer. */
  status?: number
  /** How long the answer took. */
  duration_ms?: number
  /** The account of the key, or of the background work that failed. */
  account_id?: string
  /** The id of the key, which is not its secret. */
  key_id?: string
}

export type Log = (level: LogEntry['level'], message: string, fields?: Partial<LogEntry>) => void

function printProblems({ level, message }: LogEntry): void {
  if (level !== 'info') console.warn(toLogLine(message))
}

export function createLog(now: () => number, sink: (entry: LogEntry) => void = printProblems): Log {
  return (level, message, fields) => writeToLog(() => sink({ time: toIsoTime(now()), level, message, ...fields }))
}
