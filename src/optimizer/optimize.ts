import { analyzeTraffic } from '../findings'
import { usualRuleShares } from '../findings/usual-rule'
import { judgeRepeats } from '../memo/nominate'
import { getShortestCandidate } from '../planner/candidates'
import type { Adjustments } from '../planner/classes'
import type { TelemetryEvent } from '../protocol/event'
import type { Insights } from '../protocol/insights'
import { type CacheManifest, type CachePolicy, emptyManifestContent, type ManifestContent } from '../protocol/manifest'
import type { OptimizationOutcome } from '../protocol/optimization'
import { type Pricing, readCalls, type Steps } from './calls'
import { learn } from './learn'
import { adoptOrders, inAdoptedOrder } from './orders'
import { replay } from './replay'
import { adoptCuts, sharedBlocks, sharedPrefixes, sharingOf } from './sharing'
import { allowRewrites, weighThoughts } from './thoughts'
import { decideBackoff, measureTokenScale } from './vendor-check'
import { type Traffic, trafficOf } from './visits'

/** Replayed costs that differ by less than this share are a tie, which goes to the newer policy. */
const TIE = 0.002

interface OptimizerInput {
  provider: string
  model: string
  /** Oldest first. */
  events: TelemetryEvent[]
  current: CacheManifest | undefined
  now: number
  pricing: Pricing
  /** The share of conversations that the events are. */
  sampleRate: number
}

interface Optimized {
  manifest: ManifestContent
  outcome: OptimizationOutcome
  insights?: Insights
  /** Each call's input cost under the usual rule, as a share of its cost with no caching. */
  usualShares?: Map<TelemetryEvent, number>
}

type Verdict = Pick<OptimizationOutcome, 'decision' | 'simulated'> & { adjustments: Adjustments }

/** Learns a policy, and takes it only if a replay shows it no worse than the current one and the usual rule. */
function* choosePolicy(traffic: Traffic, policy: CachePolicy | undefined, now: number): Steps<Verdict> {
  const inForce = new Map(Object.entries(policy?.adjustments ?? {}))
  if (traffic.visits.length === 0) return { decision: 'kept', simulated: null, adjustments: inForce }

  const learned = yield* learn(traffic, now)
  const usual = yield* replay(traffic, 'usual', now)
  const current = policy?.mode === 'usual' ? usual : yield* replay(traffic, inForce, now)
  const candidate = yield* replay(traffic, learned, now)
  const simulated = { usual, current, candidate }
  if (candidate <= Math.min(current, usual) * (1 + TIE)) return { decision: 'adopted', simulated, adjustments: learned }
  if (current < usual) return { decision: 'kept', simulated, adjustments: inForce }
  return { decision: 'usual', simulated, adjustments: new Map() }
}

/** Turns one model's recent events into its next manifest. */
export function* optimize(input: OptimizerInput): Steps<Optimized> {
  const { provider, model, events, now } = input
  const before = input.current?.policy
  const manifest = emptyManifestContent(provider, model)
  const { candidates, repeats } = yield* judgeRepeats(
    events,
    input.current?.memoization.candidates ?? [],
    input.pricing.costOf,
  )
  manifest.memoization.candidates = candidates
  const allCalls = yield* readCalls(events)
  // A call whose prompt the vendor partly holds is sent with no caching, and says nothing of the model's other calls.
  const cached = allCalls.filter(({ trace }) => trace.rules.caching !== 'none')
  const rules = (cached.at(-1) ?? allCalls.at(-1))?.trace.rules
  if (!rules) {
    return {
      manifest: { ...manifest, cache_train: yield* sharedBlocks(events), policy: before },
      outcome: { decision: 'kept', events_analyzed: events.length, simulated: null, repeats },
    }
  }

  const tokenScale = measureTokenScale(cached, before?.token_scale)
  const thoughts = yield* weighThoughts(events, before?.thoughts, now)
  allowRewrites(allCalls, thoughts)
  // These come first, since learning redraws the spans.
  const usualShares = yield* usualRuleShares(allCalls, tokenScale)
  const insights = yield* analyzeTraffic({
    ...input,
    calls: allCalls,
    repeats,
    tokenScale,
  })
  const shortest = getShortestCandidate(rules.minTokens, tokenScale)
  const orders = yield* adoptOrders(allCalls, before)
  const calls = inAdoptedOrder(allCalls, orders, before)
  const sharing = yield* sharingOf(calls)
  const marked = calls.filter(({ trace }) => trace.rules.caching === 'markers' || trace.rules.caching === 'breakpoints')
  const cuts = marked.length > 0 ? adoptCuts(sharing, before?.cuts ?? [], shortest) : (before?.cuts ?? [])
  const traffic = yield* trafficOf(marked, new Set(cuts), shortest)
  const { decision, simulated, adjustments } = yield* choosePolicy(traffic, before, now)

  const policy: CachePolicy = {
    mode: decision === 'usual' ? 'usual' : 'learned',
    token_scale: tokenScale,
    adjustments: Object.fromEntries([...adjustments].map(([key, [short, long]]) => [key, [short, long]])),
    cuts,
    ...orders,
    thoughts,
    ...decideBackoff(allCalls, before, now),
  }
  return {
    manifest: { ...manifest, cache_train: sharedPrefixes(sharing, shortest), policy },
    outcome: { decision, events_analyzed: events.length, simulated, repeats },
    insights,
    usualShares,
  }
}
