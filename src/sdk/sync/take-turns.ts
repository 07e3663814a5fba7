import { IS_WORKERD } from '../../core/util/platform'
import { serialize } from '../../core/util/serialize'
import { sleep } from '../../core/util/waiting'

const PULSE_MS = 10
/** A run that is wrongly taken for dead costs only a repeated request, so the wait for a pulse is short. */
const MAX_MISSED_PULSES = 20

/**
 * Like `serialize`, for runs that can stop halfway and never settle, as they do on Workers when their request ends. A run
 * shows that it is alive with a timer, which stops with it. A caller waits on a timer of its own, and shares no promise.
 */
export function serializeAcrossRequests(work: () => Promise<void>): () => Promise<void> {
  let running: { pulses: number } | undefined
  let begun = 0
  let lastEnded: { number: number; outcome: PromiseSettledResult<void> } | undefined

  async function run(): Promise<void> {
    const own = { pulses: 0 }
    const number = ++begun
    running = own
    const pulse = setInterval(() => own.pulses++, PULSE_MS)
    const [outcome] = await Promise.allSettled([work()])
    clearInterval(pulse)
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
        const { pulses } = awaited
        await sleep(PULSE_MS, 'awaited')
        missed = awaited.pulses === pulses && running === awaited ? missed + 1 : 0
        if (missed >= MAX_MISSED_PULSES) running = undefined
      }
    }
    if (lastEnded.outcome.status === 'rejected') throw lastEnded.outcome.reason
  }
}

/** Wraps `work` so that its runs take turns, in the way that is safe on this runtime. */
export const takeTurns = IS_WORKERD ? serializeAcrossRequests : serialize
