import type { ThoughtTrace } from '../../core/protocol/event'
import { DAY_MS } from '../../core/util/time'
import type { Warn } from '../../core/util/warnings'
import type { Plan } from '../../learning/planner/plan'
import { CALLERS_FORM, type Form, isRewritten } from '../../learning/planner/rewrites'
import { findGivenToken } from '../../vendors/formats/retry-tokens'
import { decodeAnswer, readThoughtNews } from '../../vendors/formats/thoughts'
import { Chain, toPrefixId } from '../../vendors/prompt/chain'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Block } from '../../vendors/prompt/types'
import type { Route } from '../../vendors/routing/detect'
import { describeDroppedThought, nameGuess, readForm, type ThinkingGuard, type Thoughts, UNKEPT_FORM } from './guard'

interface Outgoing {
  route: Route
  plan: Plan
  hasher: Hasher
  thoughts: Thoughts | undefined
  replacesMarkers: boolean
}

/** Watches one request's answer for thoughts, and records the request's form for each, so that later turns keep it. */
export class ThoughtFollower {
  readonly form: Form
  private hasBegun = false
  private hasThought = false
  private isRecorded = false
  private isUrgent = false
  private isDropped = false
  private exchanges: ReturnType<typeof hashExchanges> | undefined

  constructor(
    private readonly sent: Outgoing,
    private readonly guard: ThinkingGuard,
    private readonly warn: Warn,
  ) {
    const { plan, route, thoughts } = sent
    this.form = { ...readForm(plan, route), at: plan.now }
    if (thoughts?.isFinal) this.form.isFinal = true
    if (thoughts?.carried) this.noteCarriedThought(thoughts, thoughts.carried)
  }

  /** Takes the answer, or each event of its stream. */
  see(piece: unknown): void {
    const { route, thoughts } = this.sent
    if (!thoughts && route.spec.vendor !== 'anthropic') return
    const answer = decodeAnswer(piece, route.adapter)
    const token = findGivenToken(answer)
    if (token) this.recordForRetry(token)
    if (!thoughts) return

    // The vendor accepted the guessed form, and this answer's thought is bound to it. So later turns must keep it.
    if (thoughts.carried && !thoughts.recorded && !this.hasBegun) this.record([nameGuess(thoughts)])
    this.hasBegun = true
    const { marks: thoughtIds, mismatch } = readThoughtNews(answer)
    if (thoughtIds && !this.isRecorded) {
      this.record(thoughtIds)
      this.hasThought = true
      if (isRewritten(this.form)) this.isUrgent ||= this.guard.claimDailyRewriteReport(thoughts, this.sent.plan.now)
      // A stream shows a reasoning item's id first and its encrypted text later, and either may be what comes back.
      this.isRecorded = thoughtIds.length > 1 || !route.adapter.thoughts?.arriveApart
    }
    if (mismatch && !this.isDropped) this.noteMismatch(thoughts)
  }

  /** Hashes now what `describe` needs of the prompt, which is about to be let go. */
  keepExchanges(): void {
    const { thoughts, plan, hasher } = this.sent
    if (thoughts && !thoughts.carried) this.exchanges = hashExchanges(plan.blocks, hasher)
  }

  /** What the call's event says of thoughts. Undefined where no rewrite depends on it. */
  describe(): ThoughtTrace | undefined {
    const { thoughts, plan, hasher } = this.sent
    if (!thoughts || !(thoughts.carried || thoughts.needsEvidence)) return undefined
    const trace: ThoughtTrace = { site: thoughts.site, carried: thoughts.carried !== undefined }
    if (!thoughts.carried) {
      const { newest, previous } = this.exchanges ?? hashExchanges(plan.blocks, hasher)
      trace.answers = this.hasThought ? newest : undefined
      trace.continues = previous
    }
    if (!this.guard.sentForms && !thoughts.isFinal && (thoughts.carried || this.hasThought)) {
      if (isRewritten(this.form)) trace.form = 'rewritten'
      else if (this.guard.isInFleet && !thoughts.alwaysRewrites) trace.form = 'held'
    }
    if (this.isDropped) trace.dropped = true
    if (this.isDropped || this.isUrgent) trace.urgent = true
    return trace
  }

  private record(thoughtIds: string[]): void {
    this.guard.forms.remember(thoughtIds, this.form)
    this.guard.sentForms?.remember(thoughtIds, { ...CALLERS_FORM, at: this.sent.plan.now })
  }

  private recordForRetry(token: string): void {
    const { plan, replacesMarkers } = this.sent
    this.guard.forms.remember([token], {
      ...this.form,
      isFinal: true,
      sortsTools: plan.tools?.sorted === true,
      markers: plan.markers.map(({ span, ttl }) => [span.position, span.offset, ttl]),
      replacesMarkers,
    })
  }

  /** The site sends thoughts back after all, so its rewrites end: at once here, and with the next manifest elsewhere. */
  private noteCarriedThought({ site, isProven }: Thoughts, carried: string[]): void {
    const { plan } = this.sent
    const { guard, warn } = this
    // The optimizer samples events. Once a day, one that carries a thought is marked urgent so that it is always kept.
    const isFirstToday = plan.now - (guard.sites.get(site)?.returned_at ?? -Infinity) > DAY_MS
    this.isUrgent = isFirstToday && (isProven || plan.wantsRewrite)
    if (this.isUrgent) guard.note(site, { returned_at: plan.now })
    if (isRewritten(guard.sentForms?.find(carried) ?? CALLERS_FORM)) warn('form', UNKEPT_FORM)
  }

  /** The vendor dropped a thought. That can be Garner's fault only if the form was a guess, and rewrites were in play. */
  private noteMismatch({ site, recorded, mayRewrite }: Thoughts): void {
    const { plan, route } = this.sent
    const { guard, warn } = this
    if (recorded || guard.sentForms || !(isRewritten(this.form) || (plan.wantsRewrite && mayRewrite))) return
    this.isDropped = true
    guard.note(site, { dropped_at: plan.now })
    warn('thought', describeDroppedThought(route.model))
  }
}

/** System messages between turns may hold the current time, so they are left out of an exchange's hash. */
const isTurn = ({ part, role }: Block) => part === 'messages' && role !== 'system' && role !== 'developer'

/** Where the model's last turn before `end` begins. -1 where it has had none. */
function findReply(turns: Block[], end: number): number {
  let at = end - 1
  while (at >= 0 && turns[at]?.role !== 'assistant') at--
  while (at > 0 && turns[at - 1]?.role === 'assistant') at--
  return at
}

/**
 * Hashes a request's newest exchange, which is the model's last turn and what came after it, and the exchange before
 * that. A follow-up's previous exchange is the newest of the call that it follows, even where the system prompt has
 * changed or a sliding window has dropped the first turns.
 */
function hashExchanges(blocks: Block[], hasher: Hasher): { newest: number; previous: number | undefined } {
  const turns = blocks.filter(isTurn)
  const hashUpTo = (end: number) => {
    const chain = new Chain()
    for (const { text } of turns.slice(Math.max(0, findReply(turns, end)), end)) chain.add(hasher.text(text))
    return toPrefixId(chain)
  }
  const lastReply = findReply(turns, turns.length)
  return { newest: hashUpTo(turns.length), previous: lastReply > 0 ? hashUpTo(lastReply) : undefined }
}
