import { describeSaving } from '../../core/reports/figures'
import { countPromptTokens, type TokenCounts } from '../../vendors/models/cost'
import type { LoggedCall } from './calls'
import { hasMarkers } from './target'

/** Why a call may cost the same with Garner as under a baseline. */
const CAUSES = {
  hidden: 'the vendor holds a part of the prompt, so Garner sends the request as it is',
  uncached: 'Garner knows no way to cache the model in this request format',
  short: 'the prompt is shorter than the least that the model caches',
  automatic: 'the model caches by itself, and Garner found no better order for the prompt',
  marked: "Garner keeps the log's own markers",
  cold: 'no prefix came back while it was cached',
  same: 'Garner caches the same prefixes, and found nothing better',
}
const OTHERWISE = 'the calls are billed differently, but the difference is too small to show'
/** Why an option, or a fixed ping rule, may change nothing. */
const OPTION_CAUSES = {
  garner_replacing_markers: "Garner's own markers cache the same as the log's",
  garner_single_turn: 'no rewrite was held back at a site without follow-ups',
  garner_keep_warm: 'Garner saw too few pauses that a ping would pay for',
  garner_stagger: 'no call that could wait would have read more from the cache',
  fixed_pings: 'its pings cost what they save',
}

export type Cause = keyof typeof CAUSES
export const BASELINES = ['no_caching', 'vendor_default', 'usual_rule', 'as_logged'] as const
export type Baseline = (typeof BASELINES)[number]

/** Why a call costs the same with Garner as under a baseline. `usage` is what it is billed with Garner. */
export function findCause(call: LoggedCall, baseline: Baseline, usage: TokenCounts): Cause {
  const { rules, hidesPrompt } = call.route
  if (hidesPrompt) return 'hidden'
  if (rules.caching === 'none') return 'uncached'
  if (countPromptTokens(usage) < rules.minTokens) return 'short'
  if (rules.caching === 'automatic' && baseline !== 'no_caching') return 'automatic'
  if (baseline === 'as_logged' && hasMarkers(call)) return 'marked'
  return usage.cache_read_tokens === 0 ? 'cold' : 'same'
}

const isTie = (one: number | undefined, other: number | undefined) =>
  one !== undefined && other !== undefined && describeSaving(one, other) === describeSaving(0, 0)

/** Counts the causes of equal costs, so that each row that ties with Garner is shown with its reason. */
export class Ties {
  private readonly causes = new Map<string, Map<Cause | undefined, number>>()

  /** A baseline has no cause where the call's costs differ. */
  add(causes: Map<string, Cause | undefined>): void {
    for (const [baseline, cause] of causes) {
      const calls = this.causes.get(baseline) ?? new Map<Cause | undefined, number>()
      this.causes.set(baseline, calls.set(cause, (calls.get(cause) ?? 0) + 1))
    }
  }

  /** The reason for each row that costs what Garner does. */
  explain(costs: Record<string, number>): Record<string, string> {
    const reasons: Record<string, string> = { ...OPTION_CAUSES }
    for (const [baseline, calls] of this.causes) {
      // Where some calls read the cache, the cold ones are only those that wrote it.
      const causes = [...calls].filter(([cause]) => cause !== 'cold' || !calls.has('same'))
      causes.sort(([, a], [, b]) => b - a)
      reasons[baseline] = causes.map(([cause]) => (cause ? CAUSES[cause] : OTHERWISE)).join('; in other calls, ')
    }
    return Object.fromEntries(Object.entries(reasons).filter(([row]) => isTie(costs[row], costs.garner)))
  }
}
