/**
 * A manifest arrives too late to name live conversations, so it describes classes of span instead. A class is a list of
 * keys, such as "head warm seen 2". Stored manifests are read through these keys, so their spelling, their buckets and
 * their order must not change.
 */

import { SpanFlag } from '../../core/protocol/event'
import { cacheResults } from '../../core/util/cache-results'
import type { CacheRules } from '../../vendors/models/types'
import { HEAD_FLAGS, PART_FLAGS } from '../../vendors/prompt/spans'
import type { Span } from '../../vendors/prompt/types'
import { FORKS_TO_CUT } from './candidates'

/** What is known of the call as a whole. */
export interface CallTraits {
  rules: CacheRules
  site: string
  shape: string
  depth: number
  afterTool: boolean
  /** Requests of this shape have several heads, and new conversations keep going back to the older ones. */
  headsRecur: boolean
  /** The call has `keepWarm`, and its request can be pinged. */
  isPinged?: boolean | undefined
}

/** What a write will save later, per token and in multiples of the input price. `long` adds to `short`. */
export interface Benefit {
  short: number
  long: number
}

export interface SpanClass {
  /** The manifest may hold an adjustment to the prior for each key. The broadest key comes first. */
  keys: string[]
  /**
   * Keys that stand in for `keys` where the long TTL is concerned. A ping reads the whole conversation, so if any of it
   * has the short TTL, the premium for the rest is wasted. All of a pinged conversation therefore shares these keys.
   */
  longKeys?: string[] | undefined
  prior: Benefit
  /** This process used the prefix within the short TTL. */
  warm: boolean
}

/** The index of the `shape` key in `keys`. A shape outlasts edits to the text, so recent trends are kept there. */
export const SHAPE_LEVEL = 7

function toBucket(value: number, bounds: number[]): number {
  let bucket = 0
  while (bucket < bounds.length && value >= (bounds[bucket] as number)) bucket++
  return bucket
}

const SEEN_BOUNDS = [1, 2, 4, 16]
const DEPTH_BOUNDS = [1, 2, 4, 8, 16]

/** The first few uses tell most about whether a prefix will return, so the buckets widen as the count grows. */
export const toSeenBucket = (seen: number) => toBucket(seen, SEEN_BOUNDS)

/**
 * Buckets the seconds since a prefix was last used by the TTL that would have kept it: 0 is unknown, 1 is the first
 * fifth of the short TTL (busy traffic), 2 is the rest of it, 3 is within the long TTL, and 4 is beyond that.
 */
export function toIdleBucket(idle: number, { short, long }: CacheRules): number {
  if (idle < 0) return 0
  if (idle <= short.seconds) return idle <= short.seconds / 5 ? 1 : 2
  return idle <= (long?.seconds ?? 0) ? 3 : 4
}

/** Builds the keys that start with `base`. The strings are reused, because a map is slower to look up a new string. */
function createKeyBuilder(base: string) {
  const keyFor = (trait: string) => cacheResults((value: string | number) => `${base} ${trait} ${value}`)
  const place = (name: string) => ({ plain: `${base} ${name}`, afterTool: `${base} ${name} tool` })
  return {
    base,
    seen: keyFor('seen'),
    idle: keyFor('idle'),
    pace: keyFor('pace'),
    depth: keyFor('depth'),
    end: place('end'),
    inner: place('inner'),
    size: keyFor('size'),
    shape: keyFor('shape'),
    site: keyFor('site'),
    at: keyFor('at'),
  }
}

const getKeyBuilders = cacheResults((part: string) => ({
  warm: createKeyBuilder(`${part} warm`),
  cold: createKeyBuilder(`${part} cold`),
  new: createKeyBuilder(`${part} new`),
}))

const namePart = (flags: number) =>
  flags & HEAD_FLAGS ? 'head' : flags & SpanFlag.first ? 'first' : flags & SpanFlag.history ? 'history' : 'newest'

/** What a short write costs beyond plain input, and what a long write costs beyond a short one. */
export const getWritePremiums = ({ short, long }: CacheRules): Benefit => ({
  short: short.price - 1,
  long: long ? long.price - short.price : 0,
})

/** With no evidence, a short write is taken to repay its premium with this much to spare, as the usual rule assumes. */
const SHORT_PRIOR_GAIN = 0.35

/** The prior benefit of a long write, as a multiple of its premium. The planner writes long where it is above 1. */
const LONG_PRIOR = {
  /** Each of several recurring heads will pause sooner or later, and a live short entry cannot be lengthened. */
  recurringHead: 1.5,
  /** When even the prompt's opening paused, the traffic as a whole is quiet, and is likely to pause again. */
  quietTraffic: 1.3,
  /** A head that has repeated, but not lately in this process, is slightly more likely than not to repay it. */
  coldHead: 1.1,
  /** One conversation's pause amid busy traffic is not quite enough evidence. */
  pausedConversation: 0.9,
  other: 0.6,
}

/**
 * The long prior is a multiple of the premium, but a higher premium does not make a pause more likely. So for a
 * conversation's own tokens the premium is capped at Claude's, and OpenAI's costlier 12 hours need more evidence.
 */
const MAX_CONVERSATION_SCALE = 0.75

/** The benefit to assume before anything has been learned. `idle` is a bucket from `toIdleBucket`. */
function choosePrior(span: Span, idle: number, { rules, headsRecur }: CallTraits, isQuiet: boolean): Benefit {
  const premium = getWritePremiums(rules)
  const isHead = (span.flags & HEAD_FLAGS) !== 0
  let long = LONG_PRIOR.other
  if (isHead && headsRecur && idle !== 4) long = LONG_PRIOR.recurringHead
  else if (idle === 3) long = isHead || isQuiet ? LONG_PRIOR.quietTraffic : LONG_PRIOR.pausedConversation
  else if (isHead && span.seen >= 2 && (idle === 0 || idle === 4)) long = LONG_PRIOR.coldHead
  const followsOneConversation = !isHead && !(isQuiet && idle === 3)
  const scale = followsOneConversation ? Math.min(premium.long, MAX_CONVERSATION_SCALE) : premium.long
  return { short: premium.short + SHORT_PRIOR_GAIN, long: scale * long }
}

/** Returns a function that gives the class of each of a call's candidates, by index. */
export function createClassifier(candidates: Span[], call: CallTraits): (index: number) => SpanClass {
  const { rules } = call
  const previousTurn = candidates.findLast((candidate) => candidate.flags & SpanFlag.previousTurn)
  const pace = previousTurn && previousTurn.flags & ~HEAD_FLAGS ? toIdleBucket(previousTurn.idle, rules) : 'none'
  // Depth buckets double and size buckets nearly triple, so that each bucket gathers enough calls to learn from.
  const depth = toBucket(call.depth, DEPTH_BOUNDS)
  const isQuiet = toIdleBucket(candidates[0]?.idle ?? -1, rules) === 3
  const size = Math.round(Math.log2(candidates.at(-1)?.tokens || 1) / 1.5)
  const openingEnd = call.isPinged
    ? candidates.findLastIndex(
        ({ flags, forks }) => flags & HEAD_FLAGS || (flags & SpanFlag.first && forks >= FORKS_TO_CUT),
      )
    : Infinity

  return (index) => {
    const span = candidates[index] as Span
    const idle = toIdleBucket(span.idle, rules)
    const warm = idle === 1 || idle === 2
    const endsPart = ((candidates[index + 1]?.flags ?? 0) & PART_FLAGS) !== (span.flags & PART_FLAGS)
    const builders = getKeyBuilders(namePart(span.flags))
    const key = warm ? builders.warm : span.seen > 0 ? builders.cold : builders.new
    const place = endsPart ? key.end : key.inner
    const keys = [
      key.base,
      key.seen(toSeenBucket(span.seen)),
      key.idle(idle),
      key.pace(pace),
      key.depth(depth),
      call.afterTool ? place.afterTool : place.plain,
      key.size(size),
      key.shape(call.shape),
      key.site(call.site),
    ]
    // An opening that has repeated gets a key of its own, so that each tenant's prompt is learned separately.
    if (span.seen >= 2 && span.flags & (HEAD_FLAGS | SpanFlag.first)) keys.push(key.at(span.prefix))
    const prior = choosePrior(span, idle, call, isQuiet)
    if (index <= openingEnd) return { keys, prior, warm }
    const longKeys = ['pinged', `pinged shape ${call.shape}`, `pinged site ${call.site}`]
    prior.long = LONG_PRIOR.other * Math.min(getWritePremiums(rules).long, MAX_CONVERSATION_SCALE)
    return { keys, longKeys, prior, warm }
  }
}

export type Adjustments = ReadonlyMap<string, readonly [short: number, long: number]>

export function estimateBenefit({ keys, longKeys, prior }: SpanClass, adjustments: Adjustments): Benefit {
  let { short, long } = prior
  for (const key of keys) {
    const adjustment = adjustments.get(key)
    if (!adjustment) continue
    short += adjustment[0]
    if (!longKeys) long += adjustment[1]
  }
  if (longKeys) for (const key of longKeys) long += adjustments.get(key)?.[1] ?? 0
  return { short: Math.max(0, short), long: Math.max(0, long) }
}
