/** One line of the server's log. It never holds a key, a password, a query string or a body. */
export interface LogEntry {
  time: string
  level: 'info' | 'warn' | 'error'
  message: string
  /** The rest is set on requests. */
  method?: string
  /** The route's pattern, since a path could hold anything. Null when no route matched. */
  route?: string | null
  status?: number
  duration_ms?: number
  account_id?: string
  key_id?: string
}

export type Log = (level: LogEntry['level'], message: string, fields?: Partial<LogEntry>) => void

function problemsToConsole({ level, message }: LogEntry): void {
  if (level !== 'info') console.warn(`garner: ${message.replace(/\p{Cc}/gu, ' ')}`)
}

export function logTo(now: () => number, sink: (entry: LogEntry) => void = problemsToConsole): Log {
  return (level, message, fields) => {
    try {
      const result: unknown = sink({ time: new Date(now()).toISOString(), level, message, ...fields })
      if (result instanceof Promise) result.catch(() => {})
    } catch {
      // A broken log must not fail a request.
    }
  }
}

/** A refused connection to a host with several addresses has a code, but no message. */
export const describeFailure = (error: unknown): string => String(Object(error).message || Object(error).code || error)
