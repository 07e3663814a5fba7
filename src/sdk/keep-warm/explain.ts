import { getMarkedTtl } from '../../learning/planner/memory'
import type { Wait } from '../../learning/planner/pings'
import type { CheckedOptions } from '../options/call-options'
import { findPingObstacle, listProspects, type Planned } from './prospects'

export const NEEDS_FUNCTION = 'keepWarm: true sends pings only through g.fetch. Give g.call a function.'

/** What `explain` says about pings, for a call that asks for them. */
export function explainPings(planned: Planned, options: CheckedOptions): string[] {
  const obstacle = findPingObstacle(planned.request, planned.route, options, planned.plan.now)
  if (obstacle) return [`No ping is sent, because ${obstacle}.`]
  const reasons = listProspects(planned.plan).flatMap(({ target, countPings }) => {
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
