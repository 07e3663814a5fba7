/** Compares what the plans expected with what the vendor reported. */

import type { TraceRules, Usage } from '../../core/protocol/event'
import type { CachePolicy } from '../../core/protocol/manifest'
import { sum } from '../../core/util/numbers'
import { DAY_MS, HOUR_MS } from '../../core/util/time'
import { FIRST_TOKEN_MS } from '../cache/timing'
import { getWritePremiums } from '../planner/classes'
import { measureCallScale } from '../planner/token-scale'
import { type Call, getReadyAt } from './calls'

/** Enough calls for a steady median, and few enough to follow a change in the kind of text. */
const CALIBRATION_CALLS = 200
/** Only the latest expected reads are judged, so that a fault shows soon, and never so few that chance decides. */
const JUDGED = { among: 1000, most: 20, least: 6, leastAfterPause: 4 }
/** Near the vendor's minimum a miss may only mean that the estimate was high, so misses count from this multiple. */
export const CLEAR_OF_MINIMUM = 1.25

/** Billed tokens per estimated token: the median, since media and server-side tools throw single calls far off. */
export function measureTokenScale(calls: Call[], current = 1): number {
  const scales = calls
    .slice(-CALIBRATION_CALLS)
    .flatMap(({ usage, spans }) => (usage && measureCallScale(spans, usage)) ?? [])
    .sort((a, b) => a - b)
  // A change under 3% is ignored, so that the manifest does not change on every run.
  const median = scales[scales.length >> 1] ?? current
  return Math.abs(median / current - 1) < 0.03 ? current : Math.round(median * 100) / 100
}

interface Judged {
  call: Call
  usage: Usage
  expected: number
}

/** Leaves out the calls whose longest known prefix may still have been being written. Their misses are no fault. */
function dropBursts(calls: Call[]): Call[] {
  const readyAt = new Map<number, number>()
  return calls.filter((call) => {
    const known = call.spans.findLast(({ seen }) => seen > 0)
    // A suspension is costly, so even a call that seems to have been quick is given the typical time.
    const ready = Math.max(getReadyAt(call, 'latest'), call.at + FIRST_TOKEN_MS.typical)
    const isInBurst = known && call.at < (readyAt.get(known.prefix) ?? -Infinity)
    // A prefix is written when it is new, and again after it has expired, as it has every morning.
    const mayRewrite = (call.usage?.cache_write_tokens ?? 0) > 0
    for (const { seen, idle, prefix } of call.spans) {
      const mayHaveExpired = idle < 0 || idle > call.trace.rules.short.seconds
      if (seen === 0 || (mayRewrite && mayHaveExpired)) readyAt.set(prefix, ready)
    }
    return !isInBurst
  })
}

/** The latest calls since a time that should have read from the cache. */
function listExpectedReads(calls: Call[], since: number, afterPause: boolean): Judged[] {
  return calls
    .flatMap((call) => {
      const { usage } = call
      const { expected, rules } = call.trace
      const applies = call.at >= since && expected?.after_pause === afterPause
      return applies && usage && expected.read > CLEAR_OF_MINIMUM * rules.minTokens
        ? { call, usage, expected: expected.read }
        : []
    })
    .slice(-JUDGED.most)
}

const measureMissedShare = (judged: Judged[]) =>
  judged.filter(({ usage, expected }) => usage.cache_read_tokens < expected / 2).length / judged.length

/** What a call's writes cost beyond plain input, in billed tokens at the input price. */
export function computePremiumPaid(usage: Usage, rules: TraceRules): number {
  const premium = getWritePremiums(rules)
  return usage.cache_write_tokens * premium.short + usage.cache_write_long_tokens * premium.long
}

const computeNetSaving = ({ usage, call: { trace } }: Judged) =>
  usage.cache_read_tokens * (1 - trace.rules.readPrice) - computePremiumPaid(usage, trace.rules)

type Backoff = Pick<CachePolicy, 'no_writes_until' | 'no_long_writes_until'>

/**
 * Suspends writes that the vendor bills but does not serve. Each suspension ends by itself, and calls then try again.
 * Reads after a pause are few, so they must miss more clearly, and their suspension is longer as a retry costs more.
 */
export function decideBackoff(calls: Call[], current: Backoff | undefined, now: number): Backoff {
  const { no_writes_until, no_long_writes_until } = current ?? {}
  const latest = dropBursts(calls.slice(-JUDGED.among))
  const reads = listExpectedReads(latest, no_writes_until ?? 0, false)
  const losesMoney = sum(reads, computeNetSaving) < 0
  const writesFail = reads.length >= JUDGED.least && measureMissedShare(reads) > 0.5 && losesMoney
  const afterPauses = listExpectedReads(latest, no_long_writes_until ?? 0, true)
  const longWritesFail = afterPauses.length >= JUDGED.leastAfterPause && measureMissedShare(afterPauses) > 0.7
  return {
    no_writes_until: writesFail ? now + HOUR_MS : no_writes_until,
    no_long_writes_until: longWritesFail ? now + DAY_MS : no_long_writes_until,
  }
}
