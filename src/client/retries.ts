import { CALLERS_FORM, type Form, isRewritten } from '../planner/rewrites'
import { REFUSED_THOUGHT } from '../providers/thoughts'
import type { Context } from './context'
import type { Call } from './flight'
import { type Attempt, cacheOf, OWN_REQUEST, type Prepared } from './prepare'
import { blamedFields, readRefusal, type Suspended } from './safety-net'
import { readForm } from './thinking'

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

/** A refusal that an edit of Garner's may have caused. */
export interface Blame {
  /** Resolves to undefined where there is nothing else to try. */
  next(): Promise<Retry | undefined>
  /** Where the call can't be tried again, keeps later calls from failing in the same way. */
  avoidLater?(): void
  /** The call is tried again even with `retryUnedited: false`. */
  isForced?: boolean
}

interface Refused {
  call: Call
  prepared: Prepared
  /** The form that was sent, on a model that binds thinking. */
  form: Form | undefined
  retry: Retry | undefined
}

/** The next likeliest form of a conversation, after this one was refused. */
function guessOtherForm({ preparer, background }: Context, { params, route, options }: Call, refused: Form) {
  // The deepest cut tends to be the newest, so an older conversation may have all but that one.
  if (refused.cuts.length > 1) return { ...refused, cuts: refused.cuts.slice(0, -1) }
  if (isRewritten(refused)) return CALLERS_FORM
  const manifest = background.manifestFor(route.provider, route.model)
  const suspected = readForm(preparer.prepare(params, route, manifest, options, { form: 'suspected' }).plan, route)
  return isRewritten(suspected) ? suspected : undefined
}

function blameForm(context: Context, { call, prepared, retry }: Refused, form: Form, carried: string[]): Blame {
  const count = (retry?.count ?? 0) + 1
  const own = prepared.request === call.params ? undefined : { attempt: OWN_REQUEST, count }
  return {
    async next() {
      if (count >= MAX_RETRIES) return own
      const { provider, model } = call.route
      if (!isRewritten(form)) await context.background.refreshWithin(MANIFEST_WAIT_MS, provider, model)
      const other = guessOtherForm(context, call, form)
      return other ? { attempt: { form: other }, count } : own
    },
    avoidLater() {
      const other = guessOtherForm(context, call, form)
      if (other) context.preparer.thinking.forms.remember(carried, other)
    },
  }
}

function blameFields(context: Context, { prepared, form, retry }: Refused, fields: string[]): Blame {
  const { route, plan, thoughts } = prepared
  const suspend = (markers: Suspended) => {
    const kinds = fields.map((field) => (field === 'prompt_cache_key' ? 'key' : markers))
    for (const kind of fields.length > 0 ? kinds : ['replace' as const])
      context.preparer.suspensions.add(cacheOf(route), kind, plan.now)
    const what = fields.length > 0 ? `${fields.join(' and ')}, so it is left out` : 'replaced markers, so yours stay'
    context.warn(`refused ${route.model}`, `${route.model} refused ${what} for an hour.`)
  }
  const count = (retry?.count ?? 0) + 1
  // A conversation that began under a cut would be refused without it.
  const keepsForm = thoughts?.carried && form && isRewritten(form) && count < MAX_RETRIES
  const attempt = keepsForm ? { form, isBare: true } : OWN_REQUEST
  return {
    next: async () => ({ attempt, count, onSuccess: () => suspend('markers') }),
    // With no second try to prove the field at fault, waiting for proof would fail every later call as well.
    avoidLater() {
      if (fields.length > 0) suspend(plan.blocks.some((block) => block.markers) ? 'mixed' : 'markers')
    },
  }
}

/** Undefined unless the vendor's refusal may be Garner's doing. */
export function findBlame(context: Context, refused: Refused, error: unknown): Blame | undefined {
  const { prepared, form, retry } = refused
  if (retry?.attempt === OWN_REQUEST) return undefined
  const words = readRefusal(error)
  const carried = prepared.thoughts?.carried
  if (form && carried && REFUSED_THOUGHT.test(words ?? '')) return blameForm(context, refused, form, carried)
  const fields = blamedFields(error, prepared.added)
  const mayBeReplacing = prepared.replacesMarkers && words !== undefined
  return fields.length > 0 || mayBeReplacing ? blameFields(context, refused, fields) : undefined
}
