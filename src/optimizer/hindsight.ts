import { type Adjustments, type Benefit, getWritePremiums } from '../planner/classes'
import { toTtlsMs } from '../prompt/cache-state'
import { each, type Steps } from './calls'
import { benefitsUnder, type NumberedClass } from './class-table'
import { Samples } from './samples'
import { CONCURRENT, fade, type Traffic } from './visits'

/** One lucky span must not outweigh its whole class. */
export const MAX_BENEFIT = 3
const RECENT_CALLS = 40

const clamp = (benefit: number) => Math.max(0, Math.min(MAX_BENEFIT, benefit))

/**
 * Works backward through each prefix's uses, to find the cost from each use onward if it pays plain, writes short or writes
 * long, given that later uses follow `adjustments`. Costs are per token, in multiples of the input price.
 */
export function* hindsight(
  { visits, tokens }: Traffic,
  adjustments: Adjustments,
  now: number,
): Steps<Record<keyof Benefit, Samples>> {
  const perNode = (initial = 0) => new Float64Array(tokens.length).fill(initial)
  const nextUse = perNode(Infinity)
  // From the next use on: with nothing cached before it, and with a short or a long entry alive after it.
  const [uncached, afterShort, afterLong] = [perNode(), perNode(), perNode()]
  // The last use before the next pause, which is where a long TTL starts to matter.
  const [runEndsAt, runEndCall] = [perNode(), perNode()]
  const stops = visits.reduce((count, visit) => count + visit.stops.length, 0)
  const [short, long] = [new Samples(stops), new Samples(stops)]
  const benefitOf = benefitsUnder(adjustments)

  yield* each(visits.toReversed(), ({ call: { at }, traits: { rules }, classes, path, stopAt, gaps }, newerCalls) => {
    const life = toTtlsMs(rules)
    const premium = getWritePremiums(rules)
    const age = Math.max(0, now - at)
    const weight = fade(newerCalls, age, life.long)
    const recentWeight = 0.5 ** Math.min(newerCalls / RECENT_CALLS, age / (2 * life.short))
    const shortSeen = Math.min(1, age / life.short)
    let step = 0

    for (let index = 0; index < classes.length; index++) {
      const spanClass = classes[index] as NumberedClass
      const expected = benefitOf(spanClass)
      const shortGain = expected.short - premium.short
      const longGain = rules.long ? shortGain + expected.long - premium.long : -Infinity

      for (; step <= (stopAt[index] as number); step++) {
        const gap = gaps[step] as number
        if (gap === CONCURRENT) continue
        const id = path[step] as number
        const wait = (nextUse[id] as number) - at
        const ifPlain = uncached[id] as number
        const ifShort = wait <= life.short ? rules.readPrice + (afterShort[id] as number) : ifPlain
        const ifLong = wait <= life.long ? rules.readPrice + (afterLong[id] as number) : ifPlain
        if (wait > life.short) {
          runEndsAt[id] = at
          runEndCall[id] = newerCalls
        }
        nextUse[id] = at
        afterShort[id] = ifShort
        afterLong[id] = ifLong
        if (longGain > Math.max(0, shortGain)) uncached[id] = 1 + premium.short + premium.long + ifLong
        else uncached[id] = shortGain > 0 ? 1 + premium.short + ifShort : 1 + ifPlain

        const size = tokens[id] as number
        if (!spanClass.warm && gap <= life.short) {
          // Another process had just used it, so a marker here reads, and its TTL is beside the point.
          short.add(size, 1 + premium.short - rules.readPrice, 1, newerCalls)
          continue
        }
        short.add(size, clamp(ifPlain - ifShort), shortSeen, newerCalls)
        const paused = now - (runEndsAt[id] as number) - life.short
        if (!rules.long || paused <= 0) continue
        // Most pauses that end at all end early.
        const longSeen = Math.sqrt(Math.min(1, paused / (life.long - life.short)))
        long.add(size, clamp(ifShort - ifLong), longSeen, runEndCall[id] as number)
      }
      if (classes[index + 1] === spanClass) continue
      short.close(spanClass.id, weight, recentWeight)
      long.close(spanClass.id, weight, recentWeight)
    }
  })
  return { short, long }
}
