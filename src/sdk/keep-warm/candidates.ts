import type { Usage } from '../../core/protocol/event'
import type { CacheManifest } from '../../core/protocol/manifest'
import type { Json } from '../../core/util/json'
import { takesMarkers } from '../../learning/planner/candidates'
import { createClassifier, estimateBenefit } from '../../learning/planner/classes'
import { indexManifest } from '../../learning/planner/manifest-index'
import { getMarkedTtl } from '../../learning/planner/memory'
import {
  classifyPause,
  countPings,
  findPauseCurve,
  listPingTargets,
  type PingTarget,
  type Stake,
  type Wait,
} from '../../learning/planner/pings'
import type { Plan } from '../../learning/planner/plan'
import { chargeStep, sumDollars } from '../../vendors/billing/charges'
import { NO_TOKENS } from '../../vendors/models/cost'
import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { Route } from '../../vendors/routing/detect'
import type { CheckedOptions } from '../options/call-options'

export const priceUsage = (route: Route, usage: Partial<Usage>, now: number) =>
  sumDollars(route, [chargeStep(route, { usage: { ...NO_TOKENS, ...usage } })], now)

/** A request as it goes to the vendor. */
export interface Planned {
  request: Json
  route: Route
  plan: Plan
  manifest: CacheManifest | undefined
}

/** Says why a request can't be pinged, as a clause. Undefined where it can. */
export function findPingObstacle(request: Json, route: Route, { privacy }: CheckedOptions, now: number) {
  const { pings } = route.adapter
  if (privacy) return 'a sensitive request is never kept in memory'
  if (pings?.provider !== route.provider) return "only Anthropic's Messages API and OpenAI's Responses API take pings"
  if (pings.isPing(request)) return 'the request is itself a ping'
  if (route.hidesPrompt) return 'the vendor holds part of the prompt'
  if (!takesMarkers(route.rules)) return 'the model has no cache entries that a request can renew'
  if (priceUsage(route, { cache_read_tokens: 1 }, now) === undefined)
    return "the model's price is unknown, so the budget could not be kept"
  return pings.findObstacle(request)
}

/** A prefix of a planned request, with what decides how long it is worth keeping alive. */
export interface PingCandidate {
  target: PingTarget
  /** How many of the request's markers lie at or before its end. */
  markers: number
  /** How many pings pay under this manifest. It holds nothing of the prompt. */
  countPings(manifest: CacheManifest | undefined, wait: Wait, stake: Stake): number
}

export function listPingCandidates(plan: Plan): PingCandidate[] {
  const { candidates, spans, thread, rules } = plan
  const marked = candidates.filter(({ flags }) => flags & MARKED_FLAGS)
  const classAt = createClassifier(candidates, plan)
  return listPingTargets(marked, spans.at(-1)?.tokens ?? 0, thread, rules).map((target) => ({
    target,
    markers: marked.indexOf(target.span) + 1,
    countPings: createCounter(target, rules, classAt(candidates.indexOf(target.span)), {
      tool: classifyPause(target, plan, 'tool'),
      person: classifyPause(target, plan, 'person'),
    }),
  }))
}

/** A function of its own, because a closure inside `listPingCandidates` would keep the whole plan in memory. */
function createCounter(
  target: PingTarget,
  rules: Plan['rules'],
  spanClass: Parameters<typeof estimateBenefit>[0],
  keys: Record<Wait, string[]>,
): PingCandidate['countPings'] {
  return (manifest, wait, stake) => {
    const { pauses, adjustments } = indexManifest(manifest)
    return countPings(
      findPauseCurve(keys[wait], pauses),
      target,
      stake,
      rules,
      estimateBenefit(spanClass, adjustments).long,
    )
  }
}

export const NEEDS_FUNCTION = 'keepWarm: true sends pings only through g.fetch. Give g.call a function.'

/** What `explain` says about pings, for a call that asks for them. */
export function explainPings(planned: Planned, options: CheckedOptions): string[] {
  const obstacle = findPingObstacle(planned.request, planned.route, options, planned.plan.now)
  if (obstacle) return [`No ping is sent, because ${obstacle}.`]
  const reasons = listPingCandidates(planned.plan).flatMap(({ target, countPings }) => {
    const stake = { ttl: target.span.held ?? getMarkedTtl(target.span), tokens: target.ownTokens }
    const count = (wait: Wait) => countPings(planned.manifest, wait, stake)
    if (count('person') + count('tool') === 0) return []
    return target.kind === 'opening'
      ? `Pings for the shared opening, in a pause: up to ${count('person')}.`
      : `Pings for the conversation: up to ${count('person')} in a wait for a person, and ${count('tool')} for a tool.`
  })
  if (reasons.length === 0) reasons.push('No ping is sent, because none is expected to pay for itself.')
  if (options.keepWarm === true) reasons.push(NEEDS_FUNCTION)
  return reasons
}
