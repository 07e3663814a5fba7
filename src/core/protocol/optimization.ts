/** Simulated input cost of the replayed traffic, as a share of its cost with no caching. */
export interface ReplayCosts {
  /** The cost under the usual rule. */
  usual: number
  /** The cost under the policy that was in force. */
  current: number
  /** The cost under the newly learned policy. */
  candidate: number
}

/** One call site's exact repeats that only `memoize` would serve locally. */
export interface HeldBackRepeats {
  /** The hash that identifies the call site. */
  site: string
  /** The call site's tags. */
  tags: Record<string, string>
  /** Why the repeats were not nominated. */
  reason: 'sampling' | 'answers-differ' | 'calls-tools' | 'links-out'
  /** The calls in the learning window that `memoize` would have avoided. */
  calls: number
  /** What those calls cost, in US dollars. Null where the model's price is unknown. */
  savings_usd: number | null
}

/** What one optimizer run concluded. */
export interface OptimizationOutcome {
  /** `adopted`: the new policy passed the replay. `kept`: the current one did better. `usual`: neither beat the usual rule. */
  decision: 'adopted' | 'kept' | 'usual'
  /** How many events the run learned from. */
  events_analyzed: number
  /** The costs that the decision rests on. Null when there was nothing to replay. */
  simulated: ReplayCosts | null
  /** Exact repeats that were not nominated, the costliest first. */
  repeats: HeldBackRepeats[]
}
