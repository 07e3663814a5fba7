import { CALLERS_FORM, type Form, NO_REWRITES, type Rewrites, toRewrites } from '../../learning/planner/rewrites'
import { bindsToolOrder, type Draft, type Thoughts } from './guard'

/** How a request is to differ from the usual plan. */
export interface Attempt {
  /** `suspected` is the form that another worker would most likely have given the conversation. */
  form?: Form | 'suspected' | undefined
  /** Adds no field, and leaves the caller's markers in. */
  isBare?: boolean
}

/** The caller's request, exactly as it was given. */
export const OWN_REQUEST: Attempt = { form: CALLERS_FORM, isBare: true }

/** The rewrites for a request whose conversation has no form yet, or whose form has to be guessed. */
function allowRewrites(
  draft: Draft,
  isSuspected: boolean,
  thoughts: Thoughts | undefined,
  isInFleet: boolean,
): Rewrites {
  const { request, route, options } = draft
  if (thoughts && !thoughts.mayRewrite && !isSuspected) return NO_REWRITES
  const system = options.reorderSystem ? 'learned' : 'none'
  if (options.rewrite === 'never' && !isSuspected) return { ...NO_REWRITES, system }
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
export function chooseRewrites(draft: Draft, attempt: Attempt, thoughts: Thoughts | undefined, isInFleet: boolean) {
  const form = attempt.form ?? thoughts?.known
  const rewrites =
    typeof form === 'object' ? toRewrites(form) : allowRewrites(draft, form === 'suspected', thoughts, isInFleet)
  if (bindsToolOrder(draft.route) || attempt.isBare || rewrites.markers) return rewrites
  return { ...rewrites, tools: draft.options.rewrite === 'never' ? 'none' : 'learned' } satisfies Rewrites
}
