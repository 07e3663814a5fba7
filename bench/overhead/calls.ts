import { createHash } from 'node:crypto'
import { quantile } from '../quantile'
import { withGarner } from './built'
import { answerTo, type Request } from './requests'

/** Real calls wait for a vendor, and the background works meanwhile. */
const CALLS_BETWEEN_FLUSHES = 50

export interface Timing {
  /** Microseconds. */
  median: number
  p99: number
  stringify: number
  sha256: number
  /** Processor time off the call path, the optimizer included, for each call. */
  background: number
}

async function microseconds(work: () => unknown): Promise<number> {
  const start = performance.now()
  await work()
  return (performance.now() - start) * 1000
}

interface Traffic {
  base: Request
  next(base: Request): Request
  calls: number
  /** How many calls go first, untimed. */
  warmUp: number
}

/** Times Garner and its yardsticks in turn, so that a slow moment slows them alike. */
export function timeCalls(entry: string, { base, next, calls, warmUp }: Traffic): Promise<Timing> {
  const tokens = Math.round(JSON.stringify(base).length / 4)
  let now = Date.UTC(2026, 11, 7)
  return withGarner(
    entry,
    async (garner) => {
      const [own, bare, stringify, sha256]: [number[], number[], number[], number[]] = [[], [], [], []]
      let background = 0
      for (let call = -warmUp; call < calls; call++) {
        const request = next(base)
        const answer = answerTo(tokens)
        const vendor = async () => answer
        let json = ''
        now += 1000
        const taken = [
          await microseconds(() => garner.call(request, vendor)),
          await microseconds(vendor),
          await microseconds(() => (json = JSON.stringify(request))),
          await microseconds(() => createHash('sha256').update(json).digest()),
        ]
        if (call >= 0)
          for (const [at, times] of [own, bare, stringify, sha256].entries()) times.push(taken[at] as number)
        if (call % CALLS_BETWEEN_FLUSHES !== 0) continue
        const before = process.cpuUsage()
        await garner.flush()
        const { user, system } = process.cpuUsage(before)
        if (call > 0) background += user + system
      }
      const added = (times: number[], share = 0.5) => quantile(times, share) - quantile(bare, 0.5)
      return {
        median: added(own),
        p99: added(own, 0.99),
        stringify: added(stringify),
        sha256: added(sha256),
        background: background / calls,
      }
    },
    { now: () => now },
  )
}
