/** Simulated input cost of the replayed traffic, as a share of its cost with no caching. */
export interface ReplayCosts {
  usual: number
  current: number
  candidate: number
}

/** One call site's exact repeats that only `memoize` would serve locally. */
export interface HeldBackRepeats {
  site: string
  tags: Record<string, string>
  reason: 'sampling' | 'answers-differ' | 'calls-tools' | 'links-out'
  /** The calls in the learning window that opting in would have avoided, and what they cost. Null with no price. */
  calls: number
  savings_usd: number | null
}

/** What one optimizer run concluded. */
export interface OptimizationOutcome {
  /** `adopted`: the new policy passed the replay. `kept`: the current one did better. `usual`: neither beat the usual rule. */
  decision: 'adopted' | 'kept' | 'usual'
  events_analyzed: number
  /** Null when there was nothing to replay. */
  simulated: ReplayCosts | null
  /** Exact repeats that were not nominated, the costliest first. */
  repeats: HeldBackRepeats[]
}
