import type { Json } from '../../core/util/json'
import { CALLERS_FORM, type Form, NO_REWRITES, type Rewrites, toRewrites } from '../../learning/planner/rewrites'
import type { Route } from '../../vendors/routing/detect'
import type { CheckedOptions } from '../options/call-options'
import { bindsToolOrder, type Thoughts } from './guard'

/** How a request is to differ from the usual plan. */
export interface Attempt {
  /** `suspected` is the form that another worker would most likely have given the conversation. */
  form?: Form | 'suspected' | undefined
  /** Adds no field, and leaves the caller's markers in. */
  isBare?: boolean
}

/** The caller's request, exactly as it was given. */
export const OWN_REQUEST: Attempt = { form: CALLERS_FORM, isBare: true }

interface Situation {
  request: Json
  route: Route
  attempt: Attempt
  rewrite: CheckedOptions['rewrite']
  reorderSystem: boolean
  /** Undefined where the model does not bind its thinking to the prompt, or thinking is off. */
  thoughts: Thoughts | undefined
  /** Whether other workers, which share only a server's manifest, may get the conversation's next turn. */
  isInFleet: boolean
}

/** The rewrites for a request whose conversation has no form yet, or whose form has to be guessed. */
function allowRewrites({ request, route, attempt, rewrite, reorderSystem, thoughts, isInFleet }: Situation): Rewrites {
  const isSuspected = attempt.form === 'suspected'
  if (thoughts && !thoughts.mayRewrite && !isSuspected) return NO_REWRITES
  const system = reorderSystem ? 'learned' : 'none'
  if (rewrite === 'never' && !isSuspected) return { ...NO_REWRITES, system }
  const mayGoOn = thoughts !== undefined && !thoughts.isFinal
  return {
    // A conversation can move to any worker of a fleet, so there it is cut only where the manifest tells them all.
    cuts: isSuspected ? 'suspected' : mayGoOn && isInFleet ? 'published' : 'learned',
    // A stored response may be continued by id, with the tools sent again where Garner can't see the conversation.
    tools: mayGoOn && route.adapter.mayBeContinued?.(request) ? 'none' : 'learned',
    system,
  }
}

/** Decides which rewrites a request may have, so that its conversation keeps the form that it began with. */
export function chooseRewrites(situation: Situation): Rewrites {
  const { route, attempt, rewrite, thoughts } = situation
  const form = attempt.form ?? thoughts?.known
  const rewrites = typeof form === 'object' ? toRewrites(form) : allowRewrites(situation)
  if (bindsToolOrder(route) || attempt.isBare || rewrites.markers) return rewrites
  return { ...rewrites, tools: rewrite === 'never' ? 'none' : 'learned' }
}
