import { type Adjustments, benefitOf, premiumsOf, type SpanClass } from '../planner/classes'
import { lifeMsOf } from '../prompt/ledger'
import { each, type Steps } from './calls'
import { CONCURRENT, fade, type Traffic } from './visits'

/** One lucky span must not outweigh its whole class. */
const MAX_BENEFIT = 3
const RECENT_CALLS = 40

/** What writing one stop of one call turned out to be worth. */
export interface Sample {
  spanClass: SpanClass
  /** Tokens times benefit. */
  sum: number
  /** Tokens times the share of the outcome that can have been seen by now. */
  exposure: number
  tokens: number
  /** Samples that rise and fall together, and so count as one piece of evidence. */
  cluster: number
  weight: number
  /** The weight under a much shorter memory. */
  recentWeight: number
}

export interface Samples {
  short: Sample[]
  long: Sample[]
}

const clamp = (value: number, most: number) => Math.max(0, Math.min(most, value))

/**
 * Works backward through each prefix's uses, to find the cost from each use onward if it pays plain, writes short or writes
 * long, given that later uses follow `adjustments`. Costs are per token, in multiples of the input price.
 */
export function* hindsight({ visits, tokens }: Traffic, adjustments: Adjustments, now: number): Steps<Samples> {
  const perNode = (initial = 0) => new Float64Array(tokens.length).fill(initial)
  const nextUse = perNode(Infinity)
  // From the next use on: with nothing cached before it, and with a short or a long entry alive after it.
  const [uncached, afterShort, afterLong] = [perNode(), perNode(), perNode()]
  // The last use before the next pause, which is where a long lifetime starts to matter.
  const [runEndsAt, runEndCall] = [perNode(), perNode()]
  const samples: Samples = { short: [], long: [] }

  yield* each(visits.toReversed(), ({ call, traits: { rules }, classes, path, stopAt, gaps }, newerCalls) => {
    const { at } = call
    const life = lifeMsOf(rules)
    const premium = premiumsOf(rules)
    const age = Math.max(0, now - at)
    const weight = fade(newerCalls, age, life.long)
    const recentWeight = 0.5 ** Math.min(newerCalls / RECENT_CALLS, age / (2 * life.short))
    const shortExposure = Math.min(1, age / life.short)
    let step = 0

    for (const [index, spanClass] of classes.entries()) {
      const expected = benefitOf(spanClass, adjustments)
      const shortGain = expected.short - premium.short
      const longGain = rules.long ? shortGain + expected.long - premium.long : -Infinity
      const short = { spanClass, sum: 0, exposure: 0, tokens: 0, cluster: newerCalls, weight, recentWeight }
      const long = { spanClass, sum: 0, exposure: 0, tokens: 0, cluster: 0, weight, recentWeight }

      for (; step <= (stopAt[index] as number); step++) {
        const gap = gaps[step] as number
        if (gap === CONCURRENT) continue
        const id = path[step] as number
        const wait = (nextUse[id] as number) - at
        const ifPlain = uncached[id] as number
        const ifShort = wait <= life.short ? rules.readPrice + (afterShort[id] as number) : ifPlain
        const ifLong = wait <= life.long ? rules.readPrice + (afterLong[id] as number) : ifPlain
        if (wait > life.short) [runEndsAt[id], runEndCall[id]] = [at, newerCalls]
        nextUse[id] = at
        afterShort[id] = ifShort
        afterLong[id] = ifLong
        if (longGain > Math.max(0, shortGain)) uncached[id] = 1 + premium.short + premium.long + ifLong
        else uncached[id] = shortGain > 0 ? 1 + premium.short + ifShort : 1 + ifPlain

        const size = tokens[id] as number
        short.tokens += size
        if (!spanClass.warm && gap <= life.short) {
          // Another process had just used it, so a marker here reads, and its lifetime is beside the point.
          short.sum += size * (1 + premium.short - rules.readPrice)
          short.exposure += size
          continue
        }
        short.sum += size * clamp(ifPlain - ifShort, MAX_BENEFIT)
        short.exposure += size * shortExposure
        if (!rules.long) continue
        const paused = now - (runEndsAt[id] as number) - life.short
        if (paused <= 0) continue
        long.tokens += size
        long.sum += size * clamp(ifShort - ifLong, MAX_BENEFIT)
        // Most pauses that end at all end early.
        long.exposure += size * Math.sqrt(Math.min(1, paused / (life.long - life.short)))
        long.cluster = runEndCall[id] as number
      }
      if (short.exposure > 0) samples.short.push(short)
      if (long.exposure > 0) samples.long.push(long)
    }
  })
  samples.long.sort((a, b) => a.cluster - b.cluster)
  return samples
}
