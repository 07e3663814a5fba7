import type { Span } from '../prompt/types'
import { type Benefit, type CallTraits, getWritePremiums } from './classes'
import { type PlannedMarker, placeMarkers, usualMarkers } from './markers'
import { chooseReach } from './reach'

interface Choice {
  /** How many markers may be added. */
  budget: number
  longAllowed: boolean
  /** The learned benefit of writing each stop. Without it, the usual rule applies. */
  benefitAt: ((index: number) => Benefit) | undefined
}

/** The markers for a call. The optimizer's replay decides through this too, so it judges what would really be sent. */
export function decideMarkers(stops: Span[], { rules }: CallTraits, choice: Choice): PlannedMarker[] {
  const { budget, longAllowed, benefitAt } = choice
  if (budget <= 0 || stops.length === 0) return []
  if (!benefitAt) return usualMarkers(stops, budget)
  const reach = chooseReach(stops, benefitAt, getWritePremiums(rules), longAllowed)
  return placeMarkers(stops, reach, budget, rules, longAllowed)
}
