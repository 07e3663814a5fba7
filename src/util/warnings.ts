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
      Promise.resolve(result).catch(() => {})
    } catch {
      // A broken logger leaves nowhere to report to.
    }
  }
}

/** Never throws, though the caller's code can throw anything, such as an object that throws when it is looked at. */
export function describeError(error: unknown): string {
  try {
    const message: unknown = error instanceof Error ? error.message : error
    if (typeof message === 'string') return message
  } catch {
    // It has no words to give.
  }
  return 'unknown error'
}
