import { isBusy } from '../storage/sqlite'

const MAX_TIMER_MS = 2 ** 31 - 1
const SLICE_MS = 5
const LOCK_PATIENCE_MS = 10_000

/** A timer that does not keep the process alive. */
export function setUnrefTimeout(ms: number, action: () => void): NodeJS.Timeout {
  return setTimeout(action, Math.min(ms, MAX_TIMER_MS)).unref()
}

/** Doubles with each failure. The jitter keeps a fleet from coming back all at once. */
export const backoffMs = (earlierFailures: number, firstMs: number, longestMs: number) =>
  Math.min(firstMs * 2 ** earlierFailures, longestMs) * (0.5 + Math.random() / 2)

const pause = (ms: number) => new Promise<void>((resolve) => setUnrefTimeout(ms, resolve))

/** Returns a function to await between the steps of a long job. It lets the event loop turn every few milliseconds. */
export function createPacer(): () => Promise<void> {
  let start = performance.now()
  return async () => {
    if (performance.now() - start < SLICE_MS) return
    await pause(0)
    start = performance.now()
  }
}

/** Waits for another process's lock without blocking the event loop. */
export async function whenUnlocked<T>(action: () => T | Promise<T>): Promise<T> {
  const deadline = performance.now() + LOCK_PATIENCE_MS
  for (;;) {
    try {
      return await action()
    } catch (error) {
      if (!isBusy(error) || performance.now() > deadline) throw error
      await pause(5 + Math.random() * 20)
    }
  }
}

/** Background work never holds the process open, so whoever awaits it has to. */
export async function keepAliveUntil<T>(work: Promise<T>): Promise<T> {
  const timer = setInterval(() => {}, MAX_TIMER_MS)
  try {
    return await work
  } finally {
    clearInterval(timer)
  }
}

/** Holds the process open until `work` settles or the time is up. Never rejects. */
export function waitAtMost(ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const finish = () => {
      clearTimeout(timer)
      resolve()
    }
    const timer = setTimeout(finish, ms > 0 ? Math.min(ms, MAX_TIMER_MS) : 0)
    work.then(finish, finish)
  })
}
