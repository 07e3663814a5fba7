import { setUnrefTimeout } from '../../../core/util/waiting'

/**
 * Sends a hedged request. A connection to a server that hung may stay silent long after the server is back. So while
 * the first attempt is unanswered, a second one runs beside it, and is restarted every `everyMs`. The first keeps its
 * own deadline, since it may only be slow. Resolves to the first attempt's outcome, unless a second attempt has a good
 * one sooner.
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
