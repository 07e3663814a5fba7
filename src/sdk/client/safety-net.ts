import { CALLERS_FORM, type Form, isRewritten } from '../../learning/planner/rewrites'
import { findBlamedFields, readRefusal } from '../../vendors/formats/refusals'
import { REFUSED_THOUGHT } from '../../vendors/formats/thoughts'
import type { Shared } from '../shared'
import type { Background } from '../sync/background'
import { type Attempt, OWN_REQUEST } from '../thinking/choose-rewrites'
import { describeRefusedThought, nameGuess, readForm, type Thoughts } from '../thinking/guard'
import { nameCache, type Preparer, type Suspended } from './prepare'
import type { PlannedRequest } from './request-planner'
import type { Call } from './types'

/** A refused request costs nothing, but each try costs the caller time. The last one is the caller's own request. */
const MAX_RETRIES = 2
/** How long a call that has already failed waits for a manifest that may show its conversation's form. */
const MANIFEST_WAIT_MS = 2000

/** A further try of a request that the vendor refused. */
export interface Retry {
  attempt: Attempt
  /** How many tries have gone before. */
  count: number
  onSuccess?(): void
}

/** What to do about a refusal that an edit of Garner's may have caused. */
interface Remedy {
  /** Resolves to undefined where there is nothing else to try. */
  retry(): Promise<Retry | undefined>
  /** Where the call can't be tried again, keeps later calls from failing in the same way. */
  avoidLater(): void
}

/** Recovers when a vendor refuses a request because of something that Garner changed. */
export class SafetyNet {
  constructor(
    private readonly shared: Shared,
    private readonly preparer: Preparer,
    private readonly background: Background,
  ) {}

  /** Undefined where the failure stands. `previous` is the retry that has just failed, if it was one. */
  findRetry(planned: PlannedRequest, previous: Retry | undefined, error: unknown, mayRetry: boolean) {
    // The caller never asked for that Gemini cache, so the request is sent again even with `retryUnedited: false`.
    if (planned.onFailure(error)) return mayRetry ? Promise.resolve({ attempt: OWN_REQUEST, count: 1 }) : undefined
    if (previous?.attempt === OWN_REQUEST) return undefined
    const remedy = this.findRemedy(planned, (previous?.count ?? 0) + 1, error)
    if (mayRetry && this.shared.settings.retryUnedited) return remedy?.retry().catch(() => undefined)
    remedy?.avoidLater()
    return undefined
  }

  private findRemedy(planned: PlannedRequest, count: number, error: unknown): Remedy | undefined {
    const { prepared, form } = planned
    const words = readRefusal(error)
    const { thoughts } = prepared
    if (form && thoughts?.carried && REFUSED_THOUGHT.test(words ?? ''))
      return this.tryOtherForm(planned, count, form, thoughts)
    const fields = findBlamedFields(error, prepared.added)
    const mayBlameReplacing = prepared.replacesMarkers && words !== undefined
    return fields.length > 0 || mayBlameReplacing ? this.leaveFieldsOut(planned, count, fields) : undefined
  }

  /** Claude refused a thought: the caller edited the history, or the conversation began in another form than was sent. */
  private tryOtherForm({ call, prepared }: PlannedRequest, count: number, form: Form, thoughts: Thoughts): Remedy {
    const { background, preparer } = this
    if (!thoughts.recorded) this.shared.warn('refused thought', describeRefusedThought(call.route.model))
    const own = prepared.request === call.params ? undefined : { attempt: OWN_REQUEST, count }
    return {
      retry: async () => {
        if (count >= MAX_RETRIES || thoughts.recorded) return own
        if (!isRewritten(form)) await background.refreshWithin(MANIFEST_WAIT_MS, call.route.provider, call.route.model)
        const other = this.guessOtherForm(call, form)
        return other ? { attempt: { form: other }, count } : own
      },
      avoidLater: () => {
        const other = thoughts.recorded ? undefined : this.guessOtherForm(call, form)
        if (other) preparer.thinking.nextGuesses.set(nameGuess(thoughts), other)
      },
    }
  }

  /** The next likeliest form of a conversation, after this one was refused. */
  private guessOtherForm({ params, route, options }: Call, refused: Form): Form | undefined {
    // The deepest cut tends to be the newest, so an older conversation may have all but that one.
    if (refused.cuts.length > 1) return { ...refused, cuts: refused.cuts.slice(0, -1) }
    if (isRewritten(refused)) return CALLERS_FORM
    const manifest = this.shared.getManifest(route.provider, route.model)
    const { plan } = this.preparer.prepare(params, route, manifest, options, { form: 'suspected' })
    const suspected = readForm(plan, route)
    return isRewritten(suspected) ? suspected : undefined
  }

  /** The vendor refused these added fields. With none, it refused the request whose markers Garner had replaced. */
  private leaveFieldsOut({ prepared, form }: PlannedRequest, count: number, fields: string[]): Remedy {
    const { route, plan, thoughts } = prepared
    const suspend = (markers: Suspended) => {
      const kinds = fields.map((field) => (field === 'prompt_cache_key' ? 'key' : markers))
      for (const kind of fields.length > 0 ? kinds : ['replace' as const])
        this.preparer.suspensions.add(nameCache(route), kind, plan.now)
      const what = fields.length > 0 ? `${fields.join(' and ')}, so it is left out` : 'replaced markers, so yours stay'
      this.shared.warn(`refused ${route.model}`, `${route.model} refused ${what} for an hour.`)
    }
    // A conversation that began under a cut would be refused without it.
    const keepsForm = thoughts?.carried && form && isRewritten(form) && count < MAX_RETRIES
    const attempt = keepsForm ? { form, isBare: true } : OWN_REQUEST
    return {
      retry: async () => ({ attempt, count, onSuccess: () => suspend('markers') }),
      // With no retry, the field can't be proved at fault. It is left out anyway, or every later call would fail too.
      avoidLater() {
        if (fields.length > 0) suspend(plan.blocks.some((block) => block.markers) ? 'mixed' : 'markers')
      },
    }
  }
}
