import { findCarriedThought } from '../formats/thoughts'
import type { CheckedOptions } from '../options/call-options'
import { type Form, NO_REWRITES, type Rewrites } from '../planner/rewrites'
import type { Route } from '../routing/detect'
import type { Json } from '../util/json'
import { bindsToolOrder, type Thoughts } from './guard'

/** How a request is to differ from the usual plan, after the vendor has refused that. */
export interface Attempt {
  /** `suspected` is the form that another worker would most likely have given the conversation. */
  form?: Form | 'suspected'
  /** Adds no field, and leaves the caller's markers in. With no `form`, this is the caller's own request. */
  isBare?: boolean
}

interface Situation {
  request: Json
  route: Route
  attempt: Attempt
  rewrite: CheckedOptions['rewrite']
  reorderSystem: boolean
  singleTurn: boolean | undefined
  thinkingOff: boolean | undefined
  /** Whether other workers, which share only a server's manifest, may get the conversation's next turn. */
  isInFleet: boolean
  /** Weighs the call site's evidence. It is called only where the model may bind thinking. */
  judge(carried: string[] | undefined, needsEvidence: boolean): Thoughts
}

/** Decides which rewrites a request may have, so that its conversation keeps the form that it began with. */
export function chooseRewrites(situation: Situation): { rewrites: Rewrites; thoughts: Thoughts | undefined } {
  const { request, route, attempt, rewrite, reorderSystem } = situation
  const { adapter, spec } = route
  const areBorrowed = adapter.thoughts?.areBorrowed
  const mayBind = spec.bindsThinking && !situation.thinkingOff && !(areBorrowed && spec.vendor !== 'anthropic')
  const carried = mayBind ? findCarriedThought(request, adapter) : undefined
  const needsEvidence = rewrite !== 'always' && !areBorrowed
  const thoughts = carried || (mayBind && !situation.singleTurn) ? situation.judge(carried, needsEvidence) : undefined

  const mayEdit = !thoughts || (carried ? thoughts.wasRewritten : thoughts.mayRewrite) || attempt.form === 'suspected'
  const mayRewrite = mayEdit && rewrite !== 'never'
  const form = attempt.form ?? thoughts?.recorded
  // A conversation can move to any worker of a fleet, so there it is cut only where the manifest tells them all.
  const cuts = form === 'suspected' ? form : thoughts && situation.isInFleet ? 'published' : 'learned'
  // A stored response may be continued by id, with the tools sent again where Garner can't see the conversation.
  const mayBeContinued = thoughts && needsEvidence && adapter.mayBeContinued?.(request)
  let rewrites: Rewrites = {
    cuts: mayRewrite ? cuts : 'none',
    tools: mayRewrite && !mayBeContinued ? 'learned' : 'none',
    system: mayEdit && reorderSystem ? 'learned' : 'none',
  }
  if (typeof form === 'object')
    rewrites = { cuts: form.cuts, tools: form.sortsTools ? 'sorted' : 'none', system: form.systemOrder }
  if (!bindsToolOrder(route)) rewrites.tools = rewrite === 'never' ? 'none' : 'learned'
  if (attempt.isBare && !attempt.form) rewrites = NO_REWRITES

  // Calls that may never be rewritten are no evidence that rewriting would be safe.
  const isEvidence = carried || rewrite !== 'never' || reorderSystem
  return { rewrites, thoughts: isEvidence ? thoughts : undefined }
}
