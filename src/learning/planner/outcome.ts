import type { Usage } from '../../core/protocol/event'
import { countPromptTokens } from '../../vendors/models/cost'
import { HEAD_FLAGS, MARKED_FLAGS } from '../../vendors/prompt/spans'
import { toTtlsMs } from '../cache/state'
import { FIRST_TOKEN_MS } from '../cache/timing'
import { CacheEntry } from './entry'
import { type CacheSteps, noteCached, noteEvicted, type PrefixMemory } from './memory'
import type { PingTarget } from './pings'
import type { Plan } from './plan'

/** Token estimates are uneven along a prompt, so a read counts as a miss only below this share of the expected. */
const LEAST_READ_SHARE = 0.6

/** A plan that has gone out, with the functions that correct the memory as its outcome becomes known. */
export type Sent = ReturnType<typeof noteSent>

/** The estimated tokens up to step `hit` that a call would have read with no ping. */
function countReadWithoutPings({ spans }: CacheSteps, hit: number, ttlMs: ReturnType<typeof toTtlsMs>): number {
  const first = spans.findIndex(({ idle, held = 'short' }, at) => at > hit || idle * 1000 > ttlMs[held])
  return spans[(first < 0 ? spans.length : first) - 1]?.tokens ?? 0
}

/** Notes in memory that a plan is being sent, and what the vendor should then hold. */
export function noteSent(plan: Plan, memory: PrefixMemory) {
  const { candidates, rules, tools, tokenScale, now } = plan
  if (tools) memory.toolOrders.set(tools.set, plan.toolOrderVaries ? 'varies' : tools.order)
  const head = candidates.findLast((candidate) => candidate.flags & HEAD_FLAGS)
  // A repeat of an earlier request does not count as a new conversation.
  if (head && plan.depth === 0 && plan.spans.at(-1)?.seen === 0) memory.heads.noteOpening(plan.shape, head.prefix)
  const steps = memory.remember(plan.spans, plan.records, now)
  const marked = candidates.filter((candidate) => candidate.flags & MARKED_FLAGS)
  const markedTokens = marked.at(-1)?.tokens ?? 0
  const readEnd = candidates.findLast((candidate) => candidate.entry === 'live' && candidate.tokens <= markedTokens)
  const hit = readEnd ? steps.spans.lastIndexOf(readEnd) : -1
  const ttlMs = toTtlsMs(rules)
  noteCached(steps, marked, { now, readyAt: now + FIRST_TOKEN_MS.earliest, ttlMs, hit })
  const readTokens = readEnd?.tokens ?? 0

  return {
    expected: {
      read: Math.round(readTokens * tokenScale),
      write: Math.round((markedTokens - readTokens) * tokenScale),
      after_pause: readEnd !== undefined && readEnd.idle > rules.short.seconds,
    },
    /** The response has begun. */
    answered(at: number) {
      for (const span of marked) {
        const record = steps.records[steps.spans.lastIndexOf(span)]
        if (record) record.readyAt = Math.min(record.readyAt, at)
      }
    },
    findEntry: (target: PingTarget) => new CacheEntry(steps, target, ttlMs),
    /** How many of the tokens that were read had been idle for longer than their TTL, so that a ping kept them. */
    countKeptWarm(usage: Usage) {
      const scale = countPromptTokens(usage) / (plan.spans.at(-1)?.tokens || 1)
      const read = Math.min(usage.cache_read_tokens, readTokens * scale)
      return Math.max(0, Math.round(read - countReadWithoutPings(steps, hit, ttlMs) * scale))
    },
    failed: () => noteEvicted(steps, hit),
    /** Corrects the memory where the vendor reports a much shorter read than was expected. */
    billed(usage: Usage) {
      const read = (usage.cache_read_tokens / (countPromptTokens(usage) || 1)) * (plan.spans.at(-1)?.tokens ?? 0)
      if (read >= readTokens * LEAST_READ_SHARE) return
      const realHit = steps.spans.findLastIndex(
        (span) => span.tokens * LEAST_READ_SHARE <= read && span.entry === 'live',
      )
      noteEvicted(steps, realHit)
      if (usage.cache_write_tokens > 0) noteCached(steps, marked, { now, readyAt: now, ttlMs, hit: realHit })
    },
  }
}
