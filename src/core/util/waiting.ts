import { setImmediate } from 'node:timers/promises'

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
    if (!awaited) timer.unref?.()
  })
  try {
    return await Promise.race([work(controller.signal), late])
  } finally {
    clearTimeout(timer)
  }
}

/** A timer that does not keep the process alive. On Workers a timer may be a plain number, with no `unref`. */
export function setUnrefTimeout(ms: number, action: () => void): NodeJS.Timeout {
  const timer = setTimeout(action, Math.min(ms, MAX_TIMER_MS))
  timer.unref?.()
  return timer
}

/** Keeps the process alive only for work that a caller has `awaited`. */
export const sleep = (ms: number, awaited?: 'awaited') =>
  new Promise<void>((resolve) => (awaited ? setTimeout(resolve, ms) : setUnrefTimeout(ms, resolve)))

/** Doubles with each failure. The jitter keeps a fleet from coming back all at once. */
export const backoffMs = (earlierFailures: number, firstMs: number, longestMs: number) =>
  Math.min(firstMs * 2 ** earlierFailures, longestMs) * (0.5 + Math.random() / 2)

/**
 * Returns a function that a long job awaits between its steps, outside any transaction, to yield to the event loop
 * every few milliseconds. The slices are short because a garbage collection can add 15 ms to any of them. A job that is
 * not `awaited` must not keep the process alive, so it yields with a timer. That is slower, so its slices are longer.
 */
export function createPacer(awaited?: 'awaited'): () => Promise<void> {
  const sliceMs = awaited ? 2 : 5
  let start = performance.now()
  return async () => {
    if (performance.now() - start < sliceMs) return
    await (awaited ? setImmediate() : sleep(0))
    start = performance.now()
  }
}

/** Keeps the process alive until `work` settles. Garner's own timers and sockets do not. */
export function keepAliveUntil<T>(work: Promise<T>): Promise<T> {
  const timer = setInterval(() => {}, MAX_TIMER_MS)
  return work.finally(() => clearInterval(timer))
}

/** Holds the process open until `work` settles or the time is up. Never rejects. */
export async function waitAtMost(ms: number, work: Promise<unknown>): Promise<void> {
  await withDeadline(ms, () => work, 'awaited').catch(() => {})
}
