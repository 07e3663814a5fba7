import type { CacheRules } from '../models/types'
import { HEAD_FLAGS, PART_FLAGS } from '../prompt/spans'
import type { Span } from '../prompt/types'
import { SpanFlag } from '../protocol/event'

/**
 * A manifest arrives too late to list live conversations, so it speaks of classes of span. The keys made here are part
 * of the manifest format: a stored manifest is read through them.
 */

/** What is known of the call as a whole. */
export interface CallTraits {
  rules: CacheRules
  site: string
  shape: string
  depth: number
  afterTool: boolean
  /** Requests of this shape have several heads, and new conversations keep going back to the older ones. */
  headsRecur: boolean
}

/** What a write saves later, per token and in multiples of the input price. `long` is on top of `short`. */
export interface Benefit {
  short: number
  long: number
}

export interface SpanClass {
  /** Each adds its adjustment to the prior. The broadest comes first. */
  keys: string[]
  prior: Benefit
  /** This process used the prefix within the short TTL. */
  warm: boolean
}

/** Where in `keys` the request's shape is. */
export const SHAPE_LEVEL = 7

const bucket = (value: number, bounds: number[]) => bounds.findLastIndex((bound) => value >= bound) + 1

export const seenBucket = (seen: number) => bucket(seen, [1, 2, 4, 16])

/** 0 for unknown, 1 and 2 within the short TTL, 3 within the long one, 4 beyond. */
export function idleBucket(idle: number, { short, long }: CacheRules): number {
  if (idle < 0) return 0
  if (idle <= short.seconds) return idle <= short.seconds / 5 ? 1 : 2
  return idle <= (long?.seconds ?? 0) ? 3 : 4
}

const groupOf = (flags: number) =>
  flags & HEAD_FLAGS ? 'head' : flags & SpanFlag.first ? 'first' : flags & SpanFlag.history ? 'history' : 'newest'

/** What a write costs beyond plain input, and a long one beyond a short one. */
export const getWritePremiums = ({ short, long }: CacheRules): Benefit => ({
  short: short.price - 1,
  long: long ? long.price - short.price : 0,
})

/**
 * With no evidence, write short, as the usual rule does. A pause that the prompt's opening shared shows the traffic's
 * rate, and is likely to recur. One conversation's pause amid busy traffic says too little for a long write.
 * Where heads recur, each will pause and come back sooner or later, and a live short entry cannot be lengthened.
 */
function priorOf(span: Span, idle: number, { rules, headsRecur }: CallTraits, isQuiet: boolean): Benefit {
  const premium = getWritePremiums(rules)
  const isHead = (span.flags & HEAD_FLAGS) !== 0
  const coldHead = isHead && span.seen >= 2 && (idle === 0 || idle === 4)
  const afterPause = isHead || isQuiet ? 1.3 : 0.9
  const byOwnPast = idle === 3 ? afterPause : coldHead ? 1.1 : 0.6
  const recurs = isHead && headsRecur && idle !== 4
  return { short: premium.short + 0.35, long: premium.long * (recurs ? 1.5 : byOwnPast) }
}

/** Gives the class of each of a call's stops, by index. */
export function createClassifier(stops: Span[], call: CallTraits): (index: number) => SpanClass {
  const { rules } = call
  const previousTurn = stops.findLast((stop) => stop.flags & SpanFlag.previousTurn)
  const pace = previousTurn && previousTurn.flags & ~HEAD_FLAGS ? idleBucket(previousTurn.idle, rules) : 'none'
  const depth = bucket(call.depth, [1, 2, 4, 8, 16])
  const isQuiet = idleBucket(stops[0]?.idle ?? -1, rules) === 3
  const size = Math.round(Math.log2(stops.at(-1)?.tokens || 1) / 1.5)

  return (index) => {
    const span = stops[index] as Span
    const idle = idleBucket(span.idle, rules)
    const warm = idle === 1 || idle === 2
    const endsPart = ((stops[index + 1]?.flags ?? 0) & PART_FLAGS) !== (span.flags & PART_FLAGS)
    const base = `${groupOf(span.flags)} ${warm ? 'warm' : span.seen > 0 ? 'cold' : 'new'}`
    const keys = [
      base,
      `${base} seen ${seenBucket(span.seen)}`,
      `${base} idle ${idle}`,
      `${base} pace ${pace}`,
      `${base} depth ${depth}`,
      `${base} ${endsPart ? 'end' : 'inner'}${call.afterTool ? ' tool' : ''}`,
      `${base} size ${size}`,
      `${base} shape ${call.shape}`,
      `${base} site ${call.site}`,
    ]
    if (span.seen >= 2 && span.flags & (HEAD_FLAGS | SpanFlag.first)) keys.push(`${base} at ${span.prefix}`)
    return { keys, prior: priorOf(span, idle, call, isQuiet), warm }
  }
}

export type Adjustments = ReadonlyMap<string, readonly [short: number, long: number]>

export function estimateBenefit({ keys, prior }: SpanClass, adjustments: Adjustments): Benefit {
  let { short, long } = prior
  for (const key of keys) {
    const adjustment = adjustments.get(key)
    if (!adjustment) continue
    short += adjustment[0]
    long += adjustment[1]
  }
  return { short: Math.max(0, short), long: Math.max(0, long) }
}
