import { statSync } from 'node:fs'
import { type Stall, StallMeter } from '../savings/stalls'
import { withGarner } from './built'
import { answerTo, type Request, SIZES, withNewQuestion } from './requests'

const CALLS_A_SECOND = 10
const CALLS_BETWEEN_FLUSHES = 500
const TENANTS = 50

/** Sizes are in bytes. */
interface Sample {
  calls: number
  heap: number
  resident: number
  file: number
}

export interface Endurance {
  /** One for each tenth of the run. */
  samples: Sample[]
  peakResident: number
  stall: Stall
  /** How many calls the summary counts. */
  counted: number
}

interface Subject {
  call(request: Request, vendor: () => Promise<unknown>): Promise<unknown>
  flush(): Promise<unknown>
  measureFile(): number
  countCalls(): Promise<number>
}

const WITHOUT_GARNER: Subject = {
  call: (_, vendor) => vendor(),
  flush: () => new Promise(setImmediate),
  measureFile: () => 0,
  countCalls: async () => 0,
}

async function loop(subject: Subject, calls: number, clock: { now: number }): Promise<Endurance> {
  const base = SIZES[0]?.request as Request
  const prompts = Array.from({ length: TENANTS }, (_, tenant) => ({
    ...base,
    system: `${base.system} Tenant ${tenant}.`,
  }))
  const stalls = new StallMeter()
  const samples: Sample[] = []
  for (let call = 1; call <= calls; call++) {
    clock.now += 1000 / CALLS_A_SECOND
    await subject.call(withNewQuestion(prompts[call % TENANTS] as Request), async () => answerTo(3500))
    // The first flush is start-up: it loads SQLite and the optimizer.
    if (call === CALLS_BETWEEN_FLUSHES) await subject.flush()
    else if (call % CALLS_BETWEEN_FLUSHES === 0) await stalls.during(() => subject.flush())
    if (call % Math.ceil(calls / 10) !== 0) continue
    globalThis.gc?.()
    const { heapUsed, rss } = process.memoryUsage()
    samples.push({ calls: call, heap: heapUsed, resident: rss, file: subject.measureFile() })
  }
  const peakResident = process.resourceUsage().maxRSS * 1024
  return { samples, peakResident, stall: stalls.longest, counted: await subject.countCalls() }
}

const sizeOf = (path: string) => statSync(path, { throwIfNoEntry: false })?.size ?? 0

/** Watches memory, file size and stalls over a long run, on a simulated clock. With no entry, it runs without Garner. */
export function endure(entry: string | undefined, calls: number): Promise<Endurance> {
  const clock = { now: Date.UTC(2026, 11, 7) }
  if (!entry) return loop(WITHOUT_GARNER, calls, clock)
  return withGarner(
    entry,
    (garner, path) => {
      const subject: Subject = {
        call: (request, vendor) => garner.call(request, vendor),
        flush: () => garner.flush(),
        measureFile: () => sizeOf(path) + sizeOf(`${path}-wal`),
        countCalls: async () => (await garner.telemetry.getSummary()).calls,
      }
      return loop(subject, calls, clock)
    },
    { now: () => clock.now },
  )
}
