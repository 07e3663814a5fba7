export interface Logger {
  warn(message: string): void
}

/** Logs a warning, once for each `kind`. Never throws. */
export type Warn = (kind: string, message: string) => void

const MAX_KINDS = 1000

export function warnOnce(logger: Logger): Warn {
  const logged = new Set<string>()
  return (kind, message) => {
    if (logged.has(kind) || logged.size >= MAX_KINDS) return
    logged.add(kind)
    try {
      // Model names are the user's text, and a log is often a terminal.
      const result: unknown = logger.warn(`garner: ${message.replace(/\p{Cc}/gu, ' ')}`)
      if (result instanceof Promise) result.catch(() => {})
    } catch {
      // A broken logger leaves nowhere to report to.
    }
  }
}

export const describeError = (error: unknown) =>
  error instanceof Error ? error.message : typeof error === 'string' ? error : 'unknown error'
