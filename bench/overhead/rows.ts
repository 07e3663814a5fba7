import { type Timing, timeCalls } from './calls'
import { allNew, parsedAfresh, SIZES, withNewQuestion } from './requests'

const FIRST_CALLS = 1500

/** `share` is of each size's calls. `targets` are in multiples of the yardstick, one for each size. */
const KINDS = [
  { heading: 'Sent again with a new last message', next: withNewQuestion, share: 1, targets: [2, 0.8, 0.3] },
  { heading: 'The same, parsed afresh for each call', next: parsedAfresh, share: 0.5 },
  { heading: 'All new text, beside stringify plus SHA-256', next: allNew, share: 0.25, targets: [3, 1.5, 1.5] },
  { heading: "Resent, over a new process's first 1,500 calls", next: withNewQuestion, targets: [4, 1.5, 1] },
]

export const ROWS = KINDS.flatMap(({ heading, next, share, targets }) =>
  SIZES.map(({ name, request, calls }, size) => ({
    heading,
    name,
    target: targets?.[size],
    needsNewProcess: !share,
    traffic: share
      ? { base: request, next, calls: calls * share, warmUp: Math.round((calls * share) / 2) }
      : { base: request, next, calls: FIRST_CALLS, warmUp: 0 },
  })),
)

/** Takes an index into `ROWS`, which can be sent to another process. */
export async function timeRow(entry: string, index: number): Promise<Timing & { yardstick: number }> {
  const { traffic } = ROWS[index] as (typeof ROWS)[number]
  const timing = await timeCalls(entry, traffic)
  return { ...timing, yardstick: timing.stringify + (traffic.next === allNew ? timing.sha256 : 0) }
}
