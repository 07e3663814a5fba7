import { type Cost, NO_TOKENS, sumTokens, type TokenCounts } from '../../vendors/models/cost'
import { round } from '../replay/totals'
import type { UsageRecord } from './calls'
import { CAUSES, type Cause, canShow, type Miss, MOST_PINGS } from './losses'

/** Adds up an audit's calls, or those of one model. */
export class AuditTotals {
  private readonly counts = { calls: 0, partial_calls: 0, unlinked_calls: 0 }
  private callsWithoutCacheCounts = 0
  private tokens: TokenCounts = NO_TOKENS
  private readonly cost = { input: 0, output: 0, inputUncached: 0 }
  private readonly misses = new Map<Cause, { calls: number; tokens: number; usd: number }>()
  private readonly visibleCauses = new Set<Cause>()
  private longTtlUsd: number | undefined
  private pingRules: { most: number; pings: number; usd: number }[] | undefined

  addCall(record: UsageRecord, tokens: TokenCounts, cost: Cost): void {
    const { isPartial, isUnlinked, lacksCacheCounts } = record
    for (const cause of CAUSES) if (canShow(record, cause)) this.visibleCauses.add(cause)
    this.counts.calls++
    if (isPartial) this.counts.partial_calls++
    if (isUnlinked) this.counts.unlinked_calls++
    if (lacksCacheCounts) this.callsWithoutCacheCounts++
    this.tokens = sumTokens([this.tokens, tokens])
    for (const part of ['input', 'output', 'inputUncached'] as const) this.cost[part] += cost[part]
  }

  addMiss({ cause, tokens, usd }: Miss): void {
    const sum = this.misses.get(cause) ?? { calls: 0, tokens: 0, usd: 0 }
    this.misses.set(cause, { calls: sum.calls + 1, tokens: sum.tokens + tokens, usd: sum.usd + usd })
  }

  addLongTtl(usd: number): void {
    this.longTtlUsd = (this.longTtlUsd ?? 0) + usd
  }

  addPings(byRule: { pings: number; usd: number }[]): void {
    this.pingRules ??= MOST_PINGS.map((most) => ({ most, pings: 0, usd: 0 }))
    for (const [index, rule] of this.pingRules.entries()) {
      rule.pings += byRule[index]?.pings ?? 0
      rule.usd += byRule[index]?.usd ?? 0
    }
  }

  /** A loss is null where no call could have shown it. */
  listLosses() {
    return CAUSES.map((code) => {
      const { usd, ...counts } = this.misses.get(code) ?? { calls: 0, tokens: 0, usd: 0 }
      return { code, ...counts, observed_usd: this.visibleCauses.has(code) ? round(usd) : null }
    })
  }

  toFigures() {
    const { input, output, inputUncached } = this.cost
    const best = this.pingRules?.reduce((a, b) => (b.usd > a.usd ? b : a))
    const toRows = (rest: number) => ({
      no_caching: round(inputUncached + rest),
      as_logged: round(input + rest),
      long_ttl: this.longTtlUsd === undefined ? null : round(input + rest - this.longTtlUsd),
      fixed_pings: best ? round(input + rest - best.usd) : null,
    })
    return {
      ...this.counts,
      cost_usd: toRows(output),
      input_cost_usd: toRows(0),
      logged_usage: {
        calls: this.counts.calls,
        calls_without_cache_counts: this.callsWithoutCacheCounts,
        cost_usd: { logged: round(input + output) },
        input_cost_usd: { logged: round(input) },
        ...this.tokens,
      },
      pings: best ? { fixed_rule: { most_in_a_pause: best.most, pings: best.pings } } : null,
    }
  }
}
