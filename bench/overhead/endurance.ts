import { statSync } from 'node:fs'
import { columns } from '../table'
import { withGarner } from './built'
import { answerTo, type Request, SIZES, withNewQuestion } from './requests'

const CALLS_A_SECOND = 10
const CALLS_BETWEEN_FLUSHES = 500
const TENANTS = 50

const megabytes = (bytes: number) => (bytes / 2 ** 20).toFixed(1)

/** Prints memory and file size at each tenth of a long run, on a simulated clock. */
export function endure(calls: number): Promise<void> {
  const base = SIZES[0]?.request as Request
  const prompts = Array.from({ length: TENANTS }, (_, tenant) => ({
    ...base,
    system: `${base.system} Tenant ${tenant}.`,
  }))
  const row = columns(9, 8, 7, 8)
  let now = Date.UTC(2026, 11, 7)
  return withGarner(
    async (garner, path) => {
      console.log(row('calls', 'heap MB', 'RSS MB', 'file MB'))
      for (let call = 1; call <= calls; call++) {
        now += 1000 / CALLS_A_SECOND
        await garner.call(withNewQuestion(prompts[call % TENANTS] as Request), async () => answerTo(3500))
        if (call % CALLS_BETWEEN_FLUSHES === 0) await garner.flush()
        if (call % Math.ceil(calls / 10) !== 0) continue
        globalThis.gc?.()
        const { heapUsed, rss } = process.memoryUsage()
        const file = statSync(path).size + (statSync(`${path}-wal`, { throwIfNoEntry: false })?.size ?? 0)
        console.log(row(call, megabytes(heapUsed), megabytes(rss), megabytes(file)))
      }
      console.log(`The summary counts ${(await garner.telemetry.getSummary()).calls} calls.`)
    },
    { now: () => now },
  )
}
