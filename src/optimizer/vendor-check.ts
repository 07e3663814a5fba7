import { promptTokens } from '../models/cost'
import { getWritePremiums } from '../planner/classes'
import type { Usage } from '../protocol/event'
import type { CachePolicy } from '../protocol/manifest'
import type { Call } from './calls'

/** Compares what the plans expected with what the vendor reported. */

const HOUR_MS = 3_600_000
const CALIBRATION_CALLS = 200
const MIN_CALIBRATION_TOKENS = 200
const JUDGED = { among: 1000, most: 20, least: 6, leastAfterPause: 4 }
/** Near the minimum, a miss may only mean that the estimate was high. */
export const CLEAR_OF_MINIMUM = 1.25

/** Billed tokens per estimated token: the median, since media and server-side tools throw single calls far off. */
export function measureTokenScale(calls: Call[], current = 1): number {
  const scales = calls
    .slice(-CALIBRATION_CALLS)
    .flatMap(({ event: { usage }, spans }) => {
      const estimated = spans.at(-1)?.tokens ?? 0
      return usage && estimated >= MIN_CALIBRATION_TOKENS ? promptTokens(usage) / estimated : []
    })
    .sort((a, b) => a - b)
  const median = Math.min(3, Math.max(0.5, scales[scales.length >> 1] ?? current))
  return Math.abs(median / current - 1) < 0.03 ? current : Math.round(median * 100) / 100
}

interface Judged {
  call: Call
  usage: Usage
  expected: number
}

/** The latest calls since a time that should have read from the cache. */
function expectedReads(calls: Call[], since: number, afterPause: boolean): Judged[] {
  return calls
    .slice(-JUDGED.among)
    .flatMap((call) => {
      const { usage } = call.event
      const { expected, rules } = call.trace
      const applies = call.at >= since && expected?.after_pause === afterPause
      return applies && usage && expected.read > CLEAR_OF_MINIMUM * rules.minTokens
        ? { call, usage, expected: expected.read }
        : []
    })
    .slice(-JUDGED.most)
}

const missedShare = (judged: Judged[]) =>
  judged.filter(({ usage, expected }) => usage.cache_read_tokens < expected / 2).length / judged.length

function netSaving({ usage, call: { trace } }: Judged): number {
  const premium = getWritePremiums(trace.rules)
  const paid = usage.cache_write_tokens * premium.short + usage.cache_write_long_tokens * premium.long
  return usage.cache_read_tokens * (1 - trace.rules.readPrice) - paid
}

type Backoff = Pick<CachePolicy, 'no_writes_until' | 'no_long_writes_until'>

/** Stops writes that the vendor bills and does not honour. Each pause ends by itself, and the next calls try again. */
export function decideBackoff(calls: Call[], current: Backoff | undefined, now: number): Backoff {
  const { no_writes_until, no_long_writes_until } = current ?? {}
  const reads = expectedReads(calls, no_writes_until ?? 0, false)
  const losesMoney = reads.reduce((sum, judged) => sum + netSaving(judged), 0) < 0
  const writesFail = reads.length >= JUDGED.least && missedShare(reads) > 0.5 && losesMoney
  const afterPauses = expectedReads(calls, no_long_writes_until ?? 0, true)
  const longWritesFail = afterPauses.length >= JUDGED.leastAfterPause && missedShare(afterPauses) > 0.7
  return {
    no_writes_until: writesFail ? now + HOUR_MS : no_writes_until,
    no_long_writes_until: longWritesFail ? now + 24 * HOUR_MS : no_long_writes_until,
  }
}
