const SIGNALS = ['SIGTERM', 'SIGINT'] as const

/** Resolves on the first signal. A second one ends the process at once, as it would without this. */
export function waitForSignal(): Promise<string> {
  return new Promise((resolve) => {
    const stop = (signal: string) => {
      for (const each of SIGNALS) process.off(each, stop)
      resolve(signal)
    }
    for (const each of SIGNALS) process.on(each, stop)
  })
}
