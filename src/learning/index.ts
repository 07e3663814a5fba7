import type { TelemetryEvent } from '../core/protocol/event'
import type { Insights } from '../core/protocol/insights'
import { createEmptyManifestContent, type ManifestContent } from '../core/protocol/manifest'
import type { OptimizationOutcome } from '../core/protocol/optimization'
import { analyzeTraffic, type RunInput } from './findings'
import { priceUsualRule } from './findings/usual-rule'
import { nominateRepeats } from './memo/nominate'
import { learnPolicy, readWindow } from './optimizer'
import type { Steps } from './optimizer/calls'
import { listSharedBlocks } from './optimizer/sharing'

interface RunResult {
  manifest: ManifestContent
  outcome: OptimizationOutcome
  insights?: Insights
  /** Each call's input cost under the usual rule, as a share of its cost with no caching. */
  usualShares?: Map<TelemetryEvent, number>
}

const nominate = ({ events, current, pricing }: RunInput) =>
  nominateRepeats(events, current?.memoization.candidates ?? [], pricing.priceCall)

/** The findings of a run that left them for later. */
export function* findInsights(input: RunInput): Steps<Insights> {
  const recent = yield* readWindow(input.events, input.current?.policy, input.now)
  if (!recent) return { findings: [], sites: [] }
  const { repeats } = yield* nominate(input)
  return yield* analyzeTraffic({ ...input, ...recent, repeats })
}

/** One run over a model's recent events: it nominates requests to memoize, lists findings and learns a policy. */
export function* optimize(input: RunInput, findings: 'now' | 'later' = 'now'): Steps<RunResult> {
  const { provider, model, events, current, now } = input
  const manifest = createEmptyManifestContent(provider, model)
  const { candidates, repeats } = yield* nominate(input)
  manifest.memoization.candidates = candidates
  const recent = yield* readWindow(events, current?.policy, now)
  if (!recent) {
    return {
      manifest: { ...manifest, cache_train: yield* listSharedBlocks(events), policy: current?.policy },
      outcome: { decision: 'kept', events_analyzed: events.length, simulated: null, repeats },
    }
  }

  // These two read the spans as they were sent, so they must run before `learnPolicy` changes their flags.
  const usualShares = yield* priceUsualRule(recent.calls, recent.tokenScale)
  const insights = findings === 'now' ? yield* analyzeTraffic({ ...input, ...recent, repeats }) : undefined
  const { policy, sharedPrefixes, decision, simulated } = yield* learnPolicy(recent, current?.policy, now)
  return {
    manifest: { ...manifest, cache_train: sharedPrefixes, policy },
    outcome: { decision, events_analyzed: events.length, simulated, repeats },
    insights,
    usualShares,
  }
}
