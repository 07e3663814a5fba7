import type { ThoughtTrace } from '../../core/protocol/event'
import { DAY_MS } from '../../core/util/time'
import type { Warn } from '../../core/util/warnings'
import type { Plan } from '../../learning/planner/plan'
import { CALLERS_FORM, type Form, isRewritten } from '../../learning/planner/rewrites'
import { findGivenToken } from '../../vendors/formats/retry-tokens'
import { decodeAnswer, readThoughtNews } from '../../vendors/formats/thoughts'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Route } from '../../vendors/routing/detect'
import { hashExchanges } from './exchanges'
import type { FormRecord } from './form-record'
import { nameGuess, readForm, type ThinkingGuard, type Thoughts } from './guard'
import { describeDroppedThought, UNKEPT_FORM } from './warnings'

interface Outgoing {
  route: Route
  plan: Plan
  hasher: Hasher
  thoughts: Thoughts | undefined
  replacesMarkers: boolean
}

interface FollowerParts {
  guard: ThinkingGuard
  /** Set in observe mode, where the guard's record has the forms of plans, and this one those that the vendor saw. */
  sentForms: FormRecord | undefined
  warn: Warn
}

/** Follows one request that is going out, and records the form behind which its answer's thought is made. */
export class ThoughtFollower {
  readonly form: Form
  private hasBegun = false
  private hasThought = false
  private isRecorded = false
  private isUrgent = false
  private isDropped = false

  constructor(
    private readonly sent: Outgoing,
    private readonly parts: FollowerParts,
  ) {
    const { plan, route, thoughts } = sent
    this.form = { ...readForm(plan, route), at: plan.now }
    if (thoughts?.isFinal) this.form.isFinal = true
    if (thoughts?.carried) this.noteReturn(thoughts, thoughts.carried)
  }

  /** Takes the answer, or each event of its stream. */
  see(piece: unknown): void {
    const { route, thoughts } = this.sent
    if (!thoughts && route.spec.vendor !== 'anthropic') return
    const answer = decodeAnswer(piece, route.adapter)
    const token = findGivenToken(answer)
    if (token) this.recordForRetry(token)
    if (!thoughts) return

    // The vendor took the guess, so later turns keep it: this answer's thought is bound to it.
    if (thoughts.carried && !thoughts.recorded && !this.hasBegun) this.record([nameGuess(thoughts)])
    this.hasBegun = true
    const { marks, mismatch } = readThoughtNews(answer)
    if (marks && !this.isRecorded) {
      this.record(marks)
      this.hasThought = true
      if (isRewritten(this.form)) this.isUrgent ||= this.parts.guard.takeRewriteNotice(thoughts, this.sent.plan.now)
      // A stream shows a reasoning item's id first and its encrypted text later, and either may be what comes back.
      this.isRecorded = marks.length > 1 || !route.adapter.thoughts?.arriveApart
    }
    if (mismatch && !this.isDropped) this.noteMismatch(thoughts)
  }

  /** What the call's event says of thoughts. Undefined where no rewrite depends on it. */
  describe(): ThoughtTrace | undefined {
    const { thoughts, plan, hasher } = this.sent
    if (!thoughts || !(thoughts.carried || thoughts.needsEvidence)) return undefined
    const trace: ThoughtTrace = { site: thoughts.site, carried: thoughts.carried !== undefined }
    if (!thoughts.carried) {
      const { newest, previous } = hashExchanges(plan.blocks, hasher)
      trace.answers = this.hasThought ? newest : undefined
      trace.continues = previous
    }
    const { guard, sentForms } = this.parts
    if (!sentForms && !thoughts.isFinal && (thoughts.carried || this.hasThought)) {
      if (isRewritten(this.form)) trace.form = 'rewritten'
      else if (guard.isInFleet && !thoughts.isBold) trace.form = 'held'
    }
    if (this.isDropped) trace.dropped = true
    if (this.isDropped || this.isUrgent) trace.urgent = true
    return trace
  }

  private record(marks: string[]): void {
    this.parts.guard.forms.remember(marks, this.form)
    this.parts.sentForms?.remember(marks, { ...CALLERS_FORM, at: this.sent.plan.now })
  }

  private recordForRetry(token: string): void {
    const { plan, replacesMarkers } = this.sent
    this.parts.guard.forms.remember([token], {
      ...this.form,
      isFinal: true,
      sortsTools: plan.tools?.sorted === true,
      markers: plan.markers.map(({ span, ttl }) => [span.position, span.offset, ttl]),
      replacesMarkers,
    })
  }

  /** A thought has come back, which ends rewrites by proof at once here, and with the next manifest elsewhere. */
  private noteReturn({ site, isProven }: Thoughts, carried: string[]): void {
    const { plan } = this.sent
    const { guard, sentForms, warn } = this.parts
    // The optimizer samples events. Once a day, one that carries a thought is marked urgent so that it is always kept.
    const isNews = plan.now - (guard.sites.get(site)?.returned_at ?? -Infinity) > DAY_MS
    this.isUrgent = isNews && (isProven || plan.wantsRewrite)
    if (this.isUrgent) guard.note(site, { returned_at: plan.now })
    if (isRewritten(sentForms?.find(carried) ?? CALLERS_FORM)) warn('form', UNKEPT_FORM)
  }

  /** Behind a recorded form, or one that the caller broke, the vendor would have dropped the thought without Garner too. */
  private noteMismatch({ site, recorded, mayRewrite }: Thoughts): void {
    const { plan, route } = this.sent
    const { guard, sentForms, warn } = this.parts
    if (recorded || sentForms || !(isRewritten(this.form) || (plan.wantsRewrite && mayRewrite))) return
    this.isDropped = true
    guard.note(site, { dropped_at: plan.now })
    warn('thought', describeDroppedThought(route.model))
  }
}
