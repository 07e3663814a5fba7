/** A longer delay overflows, and its timer fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1

/** Rejects after `ms`, and aborts the work. Its timer keeps the process alive only for work that is `awaited`. */
export async function withDeadline<T>(
  ms: number,
  work: (signal: AbortSignal) => T,
  awaited?: 'awaited',
): Promise<Awaited<T>> {
  const controller = new AbortController()
  const delayMs = ms > 0 ? Math.min(ms, MAX_TIMER_MS) : 0
  let timer: NodeJS.Timeout | undefined
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => {
      reject(new Error(`no answer in ${ms} ms`))
      controller.abort()
    }, delayMs)
    if (!awaited) timer.unref()
  })
  try {
    return await Promise.race([work(controller.signal), late])
  } finally {
    clearTimeout(timer)
  }
}
