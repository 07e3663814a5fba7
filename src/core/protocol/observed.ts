/** Calls that were made in observe mode, and what they would have cost had Garner sent its plans. */
export interface ObservedTotals {
  /** How many calls were observed. */
  calls: number
  /** Those that were answered, but whose usage or price is unknown. The dollars leave them out. */
  calls_without_cost: number
  /** What they were billed in US dollars, which is also part of the whole `cost_usd`. Null if none has a cost. */
  cost_usd: number | null
  /** Simulated: their cost with Garner's markers and rewrites, and with no memoization, pings, holds or Gemini caches. */
  simulated_cost_usd: number | null
  /** The first cost less the second. It is negative for a loss. */
  simulated_savings_usd: number | null
}

/** What one option would save, going by the findings of the optimizer's latest runs, whatever the period. */
export interface OptionSaving {
  /** The option's name. The findings say what to set it to, and where. */
  option: 'callerMarkers' | 'reorderSystem' | 'rewrite' | 'keepWarm' | 'stagger' | 'memoize'
  /** At how many call sites it would save. */
  call_sites: number
  /** Simulated: US dollars so far. Null where no price is known, and absent from a server of an earlier release. */
  simulated_observed_usd?: number | null
  /** Simulated: US dollars in 30 days, at the recent rate of calls. Null where no finding has a monthly figure. */
  simulated_monthly_usd: number | null
  /** The least and the most, where a call site has under a week of traffic. */
  simulated_monthly_range_usd?: [low: number, high: number]
}
