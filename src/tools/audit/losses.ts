// A conversation's call resends the prompt of the call before it. Whatever part of that prompt it did not read from
// the cache was missed, and the loss is what that part cost above a read.
import { takesMarkers } from '../../learning/planner/candidates'
import { getPingPeriodSeconds } from '../../learning/planner/pings'
import { countPromptTokens, NO_TOKENS, type TokenCounts } from '../../vendors/models/cost'
import { type Priced, pricePing, priceSimulated } from '../replay/pricing'
import type { UsageRecord } from './calls'

export const CAUSES = ['EXPIRED_IN_PAUSE', 'MODEL_CHANGED', 'COMPACTED_HISTORY', 'UNEXPLAINED_MISS'] as const
export type Cause = (typeof CAUSES)[number]

/** Between unlinked calls, a miss within the TTL may just be another prompt. Only an agent logs its compactions. */
export function canShow({ lacksCacheCounts, isUnlinked, conversationId }: UsageRecord, cause: Cause): boolean {
  if (lacksCacheCounts) return false
  return isUnlinked ? cause === 'EXPIRED_IN_PAUSE' : !(conversationId && cause === 'COMPACTED_HISTORY')
}

/** The fixed rules that are tried: up to this many pings in a pause. */
export const MOST_PINGS = [1, 2, 6, 12]

/** Vendors cache in steps of up to 128 tokens, and an agent's last marker stands a few tokens before the end. */
const NOISE_TOKENS = 256

export interface BilledCall extends Priced {
  usage: TokenCounts
}

/** The time between two calls, where the later one may read what the earlier one sent. */
export interface Pause {
  previous: BilledCall
  /** How many tokens the later call could have read. */
  reusableTokens: number
  isCompacted: boolean
}

export interface Miss {
  cause: Cause
  tokens: number
  usd: number
  gapSeconds: number
}

/** A prompt's opening is written before its end is, and at the longer TTL, so those tokens turn into reads first. */
function withReads(usage: TokenCounts, tokens: number): TokenCounts {
  const written = Math.min(tokens, usage.cache_write_tokens)
  return {
    input_tokens: usage.input_tokens - (tokens - written),
    output_tokens: usage.output_tokens,
    cache_read_tokens: usage.cache_read_tokens + tokens,
    cache_write_tokens: usage.cache_write_tokens - written,
    cache_write_long_tokens: Math.max(0, usage.cache_write_long_tokens - written),
  }
}

const countCached = ({ usage }: BilledCall) => usage.cache_read_tokens + usage.cache_write_tokens

const priceSaving = (call: BilledCall, usage: TokenCounts) =>
  priceSimulated(call, call.usage).input - priceSimulated(call, usage).input

/** A call that wrote nothing does not show its TTL, so the next call's stands in. */
function findTtl(call: BilledCall, next = call) {
  const { usage } = call.usage.cache_write_tokens > 0 ? call : next
  const { long, short } = call.route.rules
  return long && usage.cache_write_long_tokens > 0
    ? ({ name: 'long', ...long } as const)
    : ({ name: 'short', ...short } as const)
}

/** Where calls are not linked: the tokens that `call` is known to share with the traffic around it. */
export function countShared(call: BilledCall, previous: BilledCall | undefined): number {
  const read = call.usage.cache_read_tokens
  const continues = previous && read > 0 && Math.abs(read - countPromptTokens(previous.usage)) <= NOISE_TOKENS
  return continues ? countPromptTokens(call.usage) : read
}

export function findMiss(call: BilledCall, { previous, reusableTokens, isCompacted }: Pause): Miss | undefined {
  const { usage, route } = call
  const reusable = Math.min(reusableTokens, countPromptTokens(usage))
  const tokens = reusable - usage.cache_read_tokens
  if (tokens <= NOISE_TOKENS || reusable < route.rules.minTokens || route.rules.caching === 'none') return undefined
  const gapSeconds = (call.atMs - previous.atMs) / 1000
  // A longer TTL would not have helped across a compaction or a change of model, so those come first.
  let cause: Cause = 'UNEXPLAINED_MISS'
  if (isCompacted) cause = 'COMPACTED_HISTORY'
  else if (route.model !== previous.route.model || route.provider !== previous.route.provider) cause = 'MODEL_CHANGED'
  else if (gapSeconds > findTtl(previous, call).seconds && (countCached(previous) > 0 || !takesMarkers(route.rules))) {
    cause = 'EXPIRED_IN_PAUSE'
  }
  return { cause, tokens, gapSeconds, usd: priceSaving(call, withReads(usage, tokens)) }
}

/** What the long TTL on every write would have saved on this call. Undefined where it would have changed nothing. */
export function priceLongTtl(call: BilledCall, miss: Miss | undefined): number | undefined {
  const { long } = call.route.rules
  if (!long) return undefined
  const isAvoided = miss?.cause === 'EXPIRED_IN_PAUSE' && miss.gapSeconds <= long.seconds
  const usage = withReads(call.usage, isAvoided ? miss.tokens : 0)
  if (!isAvoided && usage.cache_write_long_tokens === usage.cache_write_tokens) return undefined
  return priceSaving(call, { ...usage, cache_write_long_tokens: usage.cache_write_tokens })
}

/**
 * For each of `MOST_PINGS`: the pings in the pause after `call`, and what they save less what they cost. Nobody knows
 * at the time that a conversation is over, so with no `next` they are all sent. Undefined where a call can't be pinged.
 */
export function pricePings(call: BilledCall, next?: BilledCall, miss?: Miss) {
  const { adapter, provider, rules } = call.route
  if (adapter.pings?.provider !== provider || !takesMarkers(rules) || countCached(call) === 0) return undefined
  const ttl = findTtl(call, next)
  const period = getPingPeriodSeconds(ttl.name, rules)
  const gap = next ? Math.max(0, next.atMs - call.atMs) / 1000 : Infinity
  const usage = { ...NO_TOKENS, input_tokens: call.usage.input_tokens, cache_read_tokens: countCached(call) }
  const pingUsd = gap < period ? 0 : pricePing(call, usage).input
  return MOST_PINGS.map((most) => {
    const pings = Math.min(most, Math.floor(gap / period))
    const isAvoided = miss?.cause === 'EXPIRED_IN_PAUSE' && gap <= pings * period + ttl.seconds
    return { pings, usd: (isAvoided ? miss.usd : 0) - pings * pingUsd }
  })
}
