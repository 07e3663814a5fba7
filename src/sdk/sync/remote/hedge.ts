import { setUnrefTimeout } from '../../../core/util/waiting'

/**
 * A connection to a server that has hung may stay silent long after the server is back. So while the first try is
 * unanswered, a second runs beside it, and is begun anew every `everyMs`. The first is left to its own deadline, since it
 * may only be slow. Resolves to the outcome of the first, or to an earlier one of a second try that `isGood`.
 */
export async function hedge<T>(
  everyMs: number,
  attempt: (signal: AbortSignal) => Promise<T>,
  isGood: (outcome: T) => boolean,
): Promise<T> {
  const first = new AbortController()
  let second: AbortController | undefined
  let timer: NodeJS.Timeout | undefined
  const overtaken = new Promise<T>((resolve, reject) => {
    function tryAgain() {
      second?.abort()
      second = new AbortController()
      attempt(second.signal).then((outcome) => {
        if (!isGood(outcome)) return
        resolve(outcome)
        first.abort()
      }, reject)
      timer = setUnrefTimeout(everyMs, tryAgain)
    }
    timer = setUnrefTimeout(everyMs, tryAgain)
  })
  try {
    return await Promise.race([attempt(first.signal), overtaken])
  } finally {
    clearTimeout(timer)
    second?.abort()
  }
}
