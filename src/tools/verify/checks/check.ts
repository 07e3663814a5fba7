import type { Json } from '../../../core/util/json'
import type { GarnerOptions } from '../../../sdk/options/garner-options'
import type { ModelOverride } from '../../../vendors/models/types'
import type { Allowance } from '../budget'
import type { Sender } from '../sender'
import type { Target } from '../target'

/** The fix for a failed check: options for `new Garner()`, or the call option that turns pings off. */
export type Cure = GarnerOptions | { keepWarm: false }

export type Verdict =
  | { status: 'passed' | 'skipped'; detail: string }
  /** `cure` stops Garner relying on the rule. */
  | { status: 'failed'; detail: string; cure: Cure }

/** What the checks of one run have found out so far. */
export interface Evidence {
  /** How many markers the host takes in a request. */
  maxMarkers: number
  /** The request that wrote the shared prompt, and the tokens that it was billed for writing. */
  write?: { request: Json; tokens: number }
  /** Whether that prompt was then read. */
  isRead?: boolean
  isCutRefused?: boolean
}

export interface Run {
  sender: Sender
  evidence: Evidence
  pause(ms: number): Promise<void>
}

/** The check of one rule, prepared for one target. */
export interface Check {
  /** One for each request that could be billed. */
  allowances: Allowance[]
  run(run: Run): Promise<Verdict>
  /** The cure if the host refuses one of its requests. Without one, a refusal is an error that ends the run. */
  ifRefused?: Cure
}

/** Prepares a check. If the rule does not apply to the target, it returns a sentence that says why. */
export type PlanCheck = (target: Target, sharedText: string) => Check | string

export const pass = (detail: string): Verdict => ({ status: 'passed', detail })
export const skip = (detail: string): Verdict => ({ status: 'skipped', detail })
export const fail = (detail: string, cure: Cure): Verdict => ({ status: 'failed', detail, cure })

export const overrideModel = ({ model }: Target, override: ModelOverride) => ({ models: { [model]: override } })

export const NEEDS_MARKERS = 'It needs markers, which were refused.'
export const NEEDS_CACHE = 'It needs a cache that works.'
