import { IS_WORKERD } from '../../core/util/platform'
import { serialize } from '../../core/util/serialize'
import { sleep } from '../../core/util/waiting'

const HEARTBEAT_MS = 10
/** Giving up on a run that is still alive only repeats a request, so the wait for a heartbeat is short. */
const MAX_MISSED_HEARTBEATS = 20

/**
 * Like `serialize`, for Workers, where a run stops without settling when the request that began it ends. A caller that
 * awaited that run would hang. So each run has a heartbeat timer, which stops when the run does, and callers poll it.
 */
export function serializeAcrossRequests(work: () => Promise<void>): () => Promise<void> {
  let running: { heartbeats: number } | undefined
  let begun = 0
  let lastEnded: { number: number; outcome: PromiseSettledResult<void> } | undefined

  async function run(): Promise<void> {
    const own = { heartbeats: 0 }
    const number = ++begun
    running = own
    const heartbeat = setInterval(() => own.heartbeats++, HEARTBEAT_MS)
    const [outcome] = await Promise.allSettled([work()])
    clearInterval(heartbeat)
    if (running === own) running = undefined
    if (number > (lastEnded?.number ?? 0)) lastEnded = { number, outcome }
  }

  return async () => {
    const begunEarlier = begun
    let missed = 0
    // Any run that began after this call has done this caller's work too.
    while (!lastEnded || lastEnded.number <= begunEarlier) {
      const awaited = running
      if (!awaited) await run()
      else {
        const { heartbeats } = awaited
        await sleep(HEARTBEAT_MS, 'awaited')
        missed = awaited.heartbeats === heartbeats && running === awaited ? missed + 1 : 0
        if (missed >= MAX_MISSED_HEARTBEATS) running = undefined
      }
    }
    if (lastEnded.outcome.status === 'rejected') throw lastEnded.outcome.reason
  }
}

/** Wraps `work` so that its runs never overlap, in the way that is safe on this runtime. */
export const serializeRuns = IS_WORKERD ? serializeAcrossRequests : serialize
