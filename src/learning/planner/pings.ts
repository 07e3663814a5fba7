/**
 * Decides how long a cache entry is worth keeping alive. A ping costs a read of the whole prefix, and saves a rewrite
 * only if the prefix is used again before the renewed entry expires. The chance of that comes from a pause curve, which
 * the optimizer learns for each class of pause. The optimizer calls these functions too, so that it chooses TTLs
 * knowing which pings will follow.
 */

import { SpanFlag } from '../../core/protocol/event'
import type { PauseCurve } from '../../core/protocol/manifest'
import type { CacheRules } from '../../vendors/models/types'
import { HEAD_FLAGS } from '../../vendors/prompt/spans'
import type { Span, Ttl } from '../../vendors/prompt/types'
import { FORKS_TO_CUT } from './candidates'
import type { CallTraits } from './classes'

/** A ping goes out this long before its entry expires, which leaves room for a late timer and a slow request. */
export const PING_MARGIN_SECONDS = 60
/** After a day the application may have changed, and too few pauses are that long to learn from. */
const LONGEST_PAUSE_SECONDS = 86_400

/**
 * The bounds of a curve's intervals, in multiples of the short TTL. The first is when a five-minute entry's first ping
 * is due. Intervals widen as pauses grow rarer. Stored curves depend on the bounds from 1 on, so those never change.
 */
export const PAUSE_BOUNDS = [1 - PING_MARGIN_SECONDS / 300, 1, 2, 3, 4, 6, 8, 12, 18, 24, 36, 48, 72, 96, 144, 288]

/** Separate conversations may share this many replies, such as the answer to a greeting. */
export const CANNED_REPLIES = 1

/** What a conversation is waiting for. A tool comes back more surely than a person does. */
export type Wait = 'tool' | 'person'

/** A prefix that one series of pings can keep alive. */
export interface PingTarget {
  /** An opening is shared by many conversations, so it gets one series for them all. */
  kind: 'conversation' | 'opening'
  span: Span
  /** The tokens that only this series keeps alive. */
  ownTokens: number
  /** The price of one ping, in tokens at the input price. */
  pingCost: number
}

const isSharedOpening = (span: Span, thread: number) =>
  span.forks >= FORKS_TO_CUT && span.flags & (HEAD_FLAGS | SpanFlag.first) && span.prefix !== thread

/** Lists a request's shared opening, if it has one, and then the rest. `cached` are the spans at which entries end. */
export function listPingTargets(cached: Span[], totalTokens: number, thread: number, rules: CacheRules): PingTarget[] {
  const opening = cached.findLast((span) => isSharedOpening(span, thread))
  const last = cached.at(-1)
  const targets: PingTarget[] = []
  if (opening) {
    const { tokens } = opening
    targets.push({ kind: 'opening', span: opening, ownTokens: tokens, pingCost: tokens * rules.readPrice })
  }
  if (last && last !== opening) {
    // A conversation's ping repeats the whole request, so it pays the plain price for whatever is not cached.
    const pingCost = last.tokens * rules.readPrice + totalTokens - last.tokens
    targets.push({ kind: 'conversation', span: last, ownTokens: last.tokens - (opening?.tokens ?? 0), pingCost })
  }
  return targets
}

/** The classes of a pause, broadest first. They are keys of the manifest, so they never change. */
export function classifyPause({ kind, span }: PingTarget, { depth, shape, site }: CallTraits, wait: Wait): string[] {
  if (kind === 'opening') return ['opening', `opening shape ${shape}`, `opening at ${span.prefix}`]
  const turn = depth === 0 ? 'first turn' : 'later turn'
  return [turn, `${turn} ${wait}`, `${turn} ${wait} shape ${shape}`, `${turn} ${wait} site ${site}`]
}

/** Long pauses are less likely to end, so each interval's prior rate is this share of the one before. */
export const RATE_DECAY = 0.7
/** With no evidence, one pause in seven is taken to end in its second TTL. That pays for a few pings at most. */
const PRIOR_RATES = PAUSE_BOUNDS.slice(1).map((_, at) => (at === 0 ? 0 : 0.15 * RATE_DECAY ** (at - 1)))
export const PRIOR_CURVE: PauseCurve = { ends: PRIOR_RATES, hits: PRIOR_RATES }

/** The curve of the narrowest class that has one. */
export function findPauseCurve(keys: string[], curves: ReadonlyMap<string, PauseCurve>): PauseCurve {
  return curves.get(keys.findLast((key) => curves.has(key)) ?? '') ?? PRIOR_CURVE
}

/** The tokens that a series of pings saves from being written again, and the TTL that they are cached at. */
export interface Stake {
  ttl: Ttl
  tokens: number
}

/** Where some of a target's tokens are cached at the short TTL, pings can save only those: the rest outlives them. */
export const chooseStake = (target: PingTarget, shortTokens: number): Stake =>
  shortTokens > 0 ? { ttl: 'short', tokens: shortTokens } : { ttl: 'long', tokens: target.ownTokens }

export const getPingPeriodSeconds = (ttl: Ttl, rules: CacheRules) =>
  (rules[ttl] ?? rules.short).seconds - PING_MARGIN_SECONDS

/** By `ttls` short TTLs into a pause: the chance that the series is still running, and that a hit has been saved. */
function integrate({ ends, hits }: PauseCurve, ttls: number): { running: number; saved: number } {
  let [running, saved] = [1, 0]
  for (let at = 0; at < ends.length && ttls > (PAUSE_BOUNDS[at] ?? Infinity); at++) {
    const from = PAUSE_BOUNDS[at] as number
    const share = Math.min(1, (ttls - from) / ((PAUSE_BOUNDS[at + 1] ?? Infinity) - from))
    const endRate = Math.max(1e-9, ends[at] as number)
    const ended = running * (1 - Math.exp(-endRate * share))
    saved += (ended * (hits[at] ?? 0)) / endRate
    running -= ended
  }
  return { running, saved }
}

/** For each ping in turn: the chance that it is sent, and the chance that it turns a miss into a hit. */
type Chances = [sent: number, saves: number][]

/** Even where a return is certain, more pings than this cost more than the rewrite that they avoid. */
const MAX_PINGS = 80
const chancesByCurve = new WeakMap<PauseCurve, Map<number, Chances>>()

function listChances(curve: PauseCurve, ttl: Ttl, rules: CacheRules): Chances {
  const period = getPingPeriodSeconds(ttl, rules)
  const known = chancesByCurve.get(curve) ?? new Map<number, Chances>()
  let chances = known.get(period)
  if (chances) return chances
  const after = (seconds: number) => integrate(curve, seconds / rules.short.seconds)
  chances = []
  for (let at = period; chances.length < MAX_PINGS && at < LONGEST_PAUSE_SECONDS; at += period) {
    const expiry = at + PING_MARGIN_SECONDS
    chances.push([after(at).running, after(expiry + period).saved - after(expiry).saved])
  }
  chancesByCurve.set(curve, known.set(period, chances))
  return chances
}

/**
 * The number of pings that has the highest expected gain, which may be 0. `longBenefit` is what the long TTL is worth
 * to these tokens. Where it is high, a short entry may as well expire, since only then can it be written long.
 */
export function countPings(
  curve: PauseCurve,
  { kind, pingCost }: Pick<PingTarget, 'kind' | 'pingCost'>,
  { ttl, tokens }: Stake,
  rules: CacheRules,
  longBenefit: number,
): number {
  const rewrite = Math.min(rules.short.price, (rules.long?.price ?? Infinity) - longBenefit)
  // Where the long TTL is the better buy, a short opening is left to expire so that it can be written long.
  if (kind === 'opening' && ttl === 'short' && rewrite < rules.short.price) return 0
  const saving = tokens * (rewrite + (ttl === 'long' ? longBenefit : 0) - rules.readPrice)
  let [gain, bestGain, best] = [0, 0, 0]
  for (const [index, [sent, saves]] of listChances(curve, ttl, rules).entries()) {
    if (index * pingCost > saving) break
    gain += saves * saving - sent * pingCost
    if (gain > bestGain) [bestGain, best] = [gain, index + 1]
  }
  return best
}
