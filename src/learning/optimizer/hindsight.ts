import { sum } from '../../core/util/numbers'
import type { Ttl } from '../../vendors/prompt/types'
import { toTtlsMs } from '../cache/state'
import { type Adjustments, type Benefit, getWritePremiums } from '../planner/classes'
import { each, type Steps } from './calls'
import { cacheBenefits, type GetBenefit, type NumberedClass } from './class-table'
import { type Series, simulateSeries } from './pauses'
import { Samples } from './samples'
import { type CallPath, CONCURRENT, type Traffic, weighByAge } from './traffic'

/** A benefit is capped at three times the input price, so that one lucky span cannot outweigh its whole class. */
export const MAX_BENEFIT = 3
/** The recent weight halves after this many newer calls, which is quick enough to follow a change in the traffic. */
const RECENT_CALLS = 40

const NO_PINGS: Series = { cost: 0, extraMs: 0 }

/** For each of a call's pauses, the pings that would follow at each TTL, with their cost for each token. */
function simulatePings(path: CallPath, getBenefit: GetBenefit, now: number) {
  return path.pauses?.map((pause) => {
    const tokens = pause.target.ownTokens
    const simulate = (ttl: Ttl): Series => {
      const { cost, extraMs } = simulateSeries(path, pause, { ttl, tokens }, getBenefit, now)
      return { cost: cost / (tokens || 1), extraMs }
    }
    return { lastIndex: pause.index, short: simulate('short'), long: simulate('long') }
  })
}

/**
 * Finds what a write would have saved at each use of each prefix. It walks the calls from newest to oldest, so at each
 * use it already knows what the later uses cost if this one pays plain, writes short or writes long. Later uses are
 * taken to follow `adjustments`. Costs are per token, in multiples of the input price.
 */
export function* sampleInHindsight(
  { paths, tokens, table }: Traffic,
  adjustments: Adjustments,
  now: number,
): Steps<Record<keyof Benefit, Samples>> {
  const perNode = (initial = 0) => new Float64Array(tokens.length).fill(initial)
  const nextUse = perNode(Infinity)
  // The cost of a node's later uses, if the next one finds nothing cached, a short entry or a long entry.
  const [uncached, afterShort, afterLong] = [perNode(), perNode(), perNode()]
  // A run is a series of uses with no pause between them. The long TTL matters only after a run's last use.
  const [runEndsAt, runEndCall] = [perNode(), perNode()]
  const capacity = sum(paths, (path) => path.candidates.length)
  const [short, long] = [new Samples(capacity), new Samples(capacity)]
  const getBenefit = cacheBenefits(table, adjustments)

  yield* each(paths.toReversed(), (path, newerCalls) => {
    const { classes, nodeIds, candidateSteps, gaps } = path
    const { at } = path.call
    const { rules } = path.traits
    const pings = simulatePings(path, getBenefit, now)
    // A write can do harm only by leading to pings that save nothing.
    const least = pings?.length ? -MAX_BENEFIT : 0
    const clamp = (benefit: number) => Math.max(least, Math.min(MAX_BENEFIT, benefit))
    const ttlMs = toTtlsMs(rules)
    const premium = getWritePremiums(rules)
    const age = Math.max(0, now - at)
    const weight = weighByAge(newerCalls, age, ttlMs.long)
    const recentWeight = 0.5 ** Math.min(newerCalls / RECENT_CALLS, age / (2 * ttlMs.short))
    const shortSeen = Math.min(1, age / ttlMs.short)
    let step = 0

    for (let index = 0; index < classes.length; index++) {
      const spanClass = classes[index] as NumberedClass
      const expected = getBenefit(spanClass)
      const shortGain = expected.short - premium.short
      const longGain = rules.long ? shortGain + expected.long - premium.long : -Infinity
      const series = pings?.find(({ lastIndex }) => index <= lastIndex)
      const shortPings = series?.short ?? NO_PINGS
      const longPings = series?.long ?? NO_PINGS

      for (; step <= (candidateSteps[index] as number); step++) {
        const gap = gaps[step] as number
        if (gap === CONCURRENT) continue
        const id = nodeIds[step] as number
        const wait = (nextUse[id] as number) - at
        const ifPlain = uncached[id] as number
        const ifShort =
          shortPings.cost +
          (wait <= ttlMs.short + shortPings.extraMs ? rules.readPrice + (afterShort[id] as number) : ifPlain)
        const ifLong =
          longPings.cost +
          (wait <= ttlMs.long + longPings.extraMs ? rules.readPrice + (afterLong[id] as number) : ifPlain)
        if (wait > ttlMs.short) {
          runEndsAt[id] = at
          runEndCall[id] = newerCalls
        }
        nextUse[id] = at
        afterShort[id] = ifShort
        afterLong[id] = ifLong
        if (longGain > Math.max(0, shortGain)) uncached[id] = 1 + premium.short + premium.long + ifLong
        else uncached[id] = shortGain > 0 ? 1 + premium.short + ifShort : 1 + ifPlain

        const size = tokens[id] as number
        if (!spanClass.warm && gap <= ttlMs.short) {
          // Another process had just used this prefix, so a marker here would read it, whatever its TTL.
          short.add(size, 1 + premium.short - rules.readPrice, 1, newerCalls)
          continue
        }
        short.add(size, clamp(ifPlain - ifShort), shortSeen, newerCalls)
        const paused = now - (runEndsAt[id] as number) - ttlMs.short
        // A pinged conversation's TTL is chosen when its tokens are written, so only those uses are samples.
        if (!rules.long || paused <= 0 || (spanClass.longKeys && spanClass.warm)) continue
        // Most pauses that end at all end early, so the share of the outcome that is known grows as a square root.
        const longSeen = Math.sqrt(Math.min(1, paused / (ttlMs.long - ttlMs.short)))
        long.add(size, clamp(ifShort - ifLong), longSeen, runEndCall[id] as number)
      }
      if (classes[index + 1] === spanClass) continue
      short.close(spanClass.id, weight, recentWeight)
      long.close(spanClass.id, weight, recentWeight)
    }
  })
  return { short, long }
}
