import { LRUCache } from 'lru-cache'
import { readThoughtNews } from '../formats/thoughts'
import type { ManifestIndex } from '../planner/manifest-index'
import type { Plan } from '../planner/plan'
import { CALLERS_FORM, type Form, isRewritten } from '../planner/rewrites'
import type { ThoughtTrace } from '../protocol/event'
import { DISTRUST_MS, type ThoughtEvidence } from '../protocol/manifest'
import type { Route } from '../routing/detect'
import type { FormRecord } from './form-record'

/** Bounds memory where tags make call sites without end. A forgotten site falls back on the manifest. */
const MAX_SITES = 2000
/** For an hour after a call site stops rewriting, an unrecorded conversation most likely began while it still did. */
const AFTERMATH_MS = 3_600_000
/** The optimizer samples events. Once a day, one that carries a thought is marked urgent so that it is always kept. */
const REMINDER_MS = 86_400_000

/** What one request shows about thoughts. */
export interface Thoughts {
  site: string
  /** What identifies the first thought that it carries, if it carries any. */
  carried: string[] | undefined
  /** The form that its conversation began with, where that is on record. */
  recorded: Form | undefined
  /** Whether a new conversation at this site may be rewritten. */
  mayRewrite: boolean
  /** Whether a conversation that is not on record is likely to have been rewritten. */
  wasRewritten: boolean
  /** Whether it was the manifest's evidence that allowed rewrites here. */
  isThoughtFree: boolean
}

/** Claude binds the set of tools, and other vendors their order too. */
export const bindsToolOrder = ({ spec }: Route) => spec.vendor !== 'anthropic'

export function readForm(plan: Plan, route: Route): Form {
  return {
    cuts: plan.cuts.map(({ position, offset }) => [position, offset]),
    sortsTools: bindsToolOrder(route) && plan.tools?.sorted === true,
    systemOrder: plan.systemOrder,
  }
}

/** Keeps rewrites from breaking a model's preserved thinking. */
export class ThinkingGuard {
  /** What this process has seen for itself, which holds before any manifest has it. */
  private readonly sites = new LRUCache<string, ThoughtEvidence>({ maxSize: MAX_SITES, sizeCalculation: () => 1 })

  /** In observe mode, `forms` has those of the plans, and `sentForms` gets the caller's, which the vendor saw. */
  constructor(
    readonly forms: FormRecord,
    private readonly isInFleet = false,
    private readonly sentForms?: FormRecord,
  ) {}

  /** Records nothing. `needsEvidence` is false where the caller or the format removes the risk. */
  judge(
    site: string,
    carried: string[] | undefined,
    needsEvidence: boolean,
    manifestIndex: ManifestIndex,
    now: number,
  ): Thoughts {
    const published = manifestIndex.thoughts.get(site)
    const own = this.sites.get(site)
    const isWithin = (field: keyof ThoughtEvidence, ms: number) =>
      now - Math.max(published?.[field] ?? -Infinity, own?.[field] ?? -Infinity) < ms
    const isThoughtFree = now < (published?.free_until ?? 0) && !isWithin('returned_at', DISTRUST_MS)
    // Conversations that began while observing are on record only on their own machines. Until they are over, a fleet
    // rewrites none, so that a worker which meets an unrecorded one can take it to have the caller's form.
    const awaitsObserved = this.isInFleet && !this.sentForms && isWithin('observed_at', AFTERMATH_MS)
    const mayRewrite = (isThoughtFree || !needsEvidence) && !awaitsObserved && !isWithin('dropped_at', DISTRUST_MS)
    const wasRewritten = mayRewrite || isWithin('stopped_at', AFTERMATH_MS)
    return { site, carried, recorded: carried && this.forms.find(carried), mayRewrite, wasRewritten, isThoughtFree }
  }

  /** Notes that a request is going out in this form. Gives its event's trace, and a function to show its answer to. */
  follow(thoughts: Thoughts, plan: Plan, route: Route, onDropped?: () => void) {
    const { site, carried, recorded } = thoughts
    const { now } = plan
    const planned = readForm(plan, route)
    const form = recorded && JSON.stringify(recorded) === JSON.stringify(planned) ? recorded : planned
    const trace: ThoughtTrace = { site, carried: carried !== undefined }
    const note = (evidence: ThoughtEvidence) => this.sites.set(site, { ...this.sites.get(site), ...evidence })
    const isNews = carried && now - (this.sites.get(site)?.returned_at ?? -Infinity) > REMINDER_MS
    if (isNews && (thoughts.isThoughtFree || plan.wantsRewrite)) {
      trace.urgent = true
      note({ returned_at: now, ...(thoughts.isThoughtFree && { stopped_at: now }) })
    }
    // A thought that is not on record gets the caller's form at such a site anyway, so later ones need no entry.
    let needsRecord = !carried || isRewritten(form) || thoughts.wasRewritten
    let hasBegun = false

    const see = (piece: unknown): void => {
      const { marks, mismatch } = readThoughtNews(piece, route.adapter)
      const { sentForms } = this
      if (sentForms && carried && !hasBegun && !sentForms.find(carried)) sentForms.remember(carried, CALLERS_FORM)
      if (marks && needsRecord) sentForms?.remember(marks, CALLERS_FORM)
      if (carried && !hasBegun) this.forms.remember(carried, form)
      hasBegun = true
      if (marks && needsRecord) this.forms.remember(marks, form)
      // A stream shows a reasoning item's id first and its encrypted text later, and either may be what comes back.
      if (marks && (marks.length > 1 || !route.adapter.thoughts?.arriveApart)) needsRecord = false
      const isCausedByRewrite = isRewritten(form) || (!recorded && plan.wantsRewrite && thoughts.wasRewritten)
      if (!mismatch || sentForms || !isCausedByRewrite || trace.dropped) return
      trace.dropped = trace.urgent = true
      note({ dropped_at: now, ...(thoughts.mayRewrite && { stopped_at: now }) })
      onDropped?.()
    }
    return { trace, form, see }
  }
}
