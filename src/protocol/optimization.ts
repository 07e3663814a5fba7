/** Simulated input cost of the replayed traffic, as a share of its cost with no caching. */
export interface ReplayCosts {
  usual: number
  current: number
  candidate: number
}

/** What one optimizer run concluded. */
export interface OptimizationOutcome {
  /** `adopted`: the new policy passed the replay. `kept`: the current one did better. `usual`: neither beat the usual rule. */
  decision: 'adopted' | 'kept' | 'usual'
  events_analyzed: number
  /** Null when there was nothing to replay. */
  simulated: ReplayCosts | null
}
