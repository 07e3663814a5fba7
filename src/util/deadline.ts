/** Rejects after `ms`, and aborts the work. Its timer keeps the process alive only for work that is `awaited`. */
export async function withDeadline<T>(
  ms: number,
  work: (signal: AbortSignal) => T,
  awaited?: 'awaited',
): Promise<Awaited<T>> {
  const controller = new AbortController()
  let timer: NodeJS.Timeout | undefined
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => {
      reject(new Error(`no answer in ${ms} ms`))
      controller.abort()
    }, ms)
    if (!awaited) timer.unref()
  })
  try {
    return await Promise.race([work(controller.signal), late])
  } finally {
    clearTimeout(timer)
  }
}
