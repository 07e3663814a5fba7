import { DISTRUST_MS, RETURN_COUNTS_MS, type ThoughtEvidence } from '../../core/protocol/manifest'
import type { Json } from '../../core/util/json'
import { createLru } from '../../core/util/lru'
import { DAY_MS, HOUR_MS } from '../../core/util/time'
import { discardsThoughts } from '../../learning/optimizer/thoughts'
import type { ManifestIndex } from '../../learning/planner/manifest-index'
import type { Plan } from '../../learning/planner/plan'
import type { Form } from '../../learning/planner/rewrites'
import { nameThoughtSite } from '../../learning/planner/site'
import { findCarriedThoughts } from '../../vendors/formats/thoughts'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Prompt } from '../../vendors/prompt/types'
import type { Route } from '../../vendors/routing/detect'
import type { CheckedOptions } from '../options/call-options'
import type { FormRecord } from './form-record'

/** Bounds memory where tags make call sites without end. A forgotten site falls back on the manifest. */
const MAX_SITES = 2000
/** After a call site starts or stops rewriting, the conversations that began before are taken to last this long. */
const CONVERSATION_MS = HOUR_MS

const SHARE_THE_RECORD =
  "Give all workers one bufferPath, or send each conversation to one worker, or go back to rewrite: 'safe'."

export const describeDroppedThought = (model: string) =>
  `${model} dropped a thought whose conversation is not on record here, so rewrites stop at that call site for a week. ${SHARE_THE_RECORD}`

export const describeRefusedThought = (model: string) =>
  `${model} refused a thought whose conversation is not on record here. Either its earlier turns were edited, or Garner rewrote them elsewhere, under rewrite: 'always' or singleTurn. In that case: ${SHARE_THE_RECORD} A refused conversation can go on without its thinking blocks.`

export const UNKEPT_FORM =
  "Garner is off or observing, so a conversation that it rewrote under rewrite: 'always' has its thoughts refused or dropped. Run Garner with rewrite: 'safe' until garner doctor says that no conversation needs it."

/** What one request, on a model that binds thinking, shows about thoughts. */
export interface Thoughts {
  site: string
  /** What identifies the thoughts that it carries, if it carries any. */
  carried: string[] | undefined
  /** The form that its conversation began with, where that is on record. */
  recorded: Form | undefined
  /** The recorded form. Without a record, the form that was guessed for an earlier turn. */
  known: Form | undefined
  /** Whether the request may be rewritten, where no form is known. */
  mayRewrite: boolean
  /** The caller or the site's follow-ups show that the answer's thought will not come back. */
  isFinal: boolean
  /** Whether the site's follow-ups have proved that it discards thoughts. */
  isProven: boolean
  /** Whether the options rewrite conversations, which they do only under `rewrite: 'always'`. */
  alwaysRewrites: boolean
  /** Whether the options leave it to the site's traffic to allow or to stop rewrites. */
  needsEvidence: boolean
  /** Whether the manifest shows a rewritten conversation at this site within the last day. */
  isRewritePublished: boolean
}

/** A request that is about to be planned. */
export interface Draft {
  request: Json
  prompt: Prompt
  route: Route
  /** With the constructor's defaults filled in. */
  options: Pick<CheckedOptions, 'tags' | 'singleTurn' | 'rewrite' | 'reorderSystem'>
  manifestIndex: ManifestIndex
  hasher: Hasher
  now: number
}

type OwnEvidence = Pick<ThoughtEvidence, 'returned_at' | 'dropped_at' | 'observed_at'>

/** Claude binds the set of tools, and other vendors their order too. */
export const bindsToolOrder = ({ spec }: Route) => spec.vendor !== 'anthropic'

export function readForm(plan: Plan, route: Route): Form {
  return {
    cuts: plan.cuts.map(({ position, offset }) => [position, offset]),
    sortsTools: bindsToolOrder(route) && plan.tools?.sorted === true,
    systemOrder: plan.systemOrder,
  }
}

/** Guesses are kept by call site, since a side call, such as for a title, has the same thoughts and another prompt. */
export const nameGuess = ({ site, carried }: Pick<Thoughts, 'site' | 'carried'>) => `guess ${site} ${carried?.[0]}`

function mayBindThinking({ spec, adapter }: Route, { thinkingOff }: Prompt): boolean {
  return !!spec.bindsThinking && !thinkingOff && !(adapter.thoughts?.areBorrowed && spec.vendor !== 'anthropic')
}

/**
 * Some models bind each thinking block (a thought) to the exact prompt before it, and refuse or drop the thought if a
 * later turn changes that prompt. So a conversation must keep its form: the cuts and the order that Garner gave its
 * first request. This class decides whether a request may be rewritten, and finds the form that it has to keep.
 */
export class ThinkingGuard {
  /** What this process has seen for itself, which holds before any manifest has it. */
  readonly sites = createLru<string, OwnEvidence>(MAX_SITES)
  /** The form to try next, by `nameGuess`, after a refusal that could not be retried. */
  readonly nextGuesses = createLru<string, Form>(MAX_SITES)
  private rewriteReportedAt = -Infinity

  constructor(
    readonly forms: FormRecord,
    /** Whether this is one of several workers that rewrite by one server's manifest. */
    readonly isInFleet: boolean,
    /** Set in observe mode, where `forms` has the forms of unsent plans, and this the ones that were really sent. */
    readonly sentForms?: FormRecord,
  ) {}

  /** Records nothing. Undefined where the model does not bind its thinking to the prompt, or thinking is off. */
  judge({ request, prompt, route, options, manifestIndex, hasher, now }: Draft): Thoughts | undefined {
    if (!mayBindThinking(route, prompt)) return undefined
    const site = nameThoughtSite(options.tags, prompt.blocks, hasher)
    const published = manifestIndex.thoughts.get(site)
    const own = this.sites.get(site)
    const isWithin = (field: keyof OwnEvidence, ms: number) =>
      now - Math.max(published?.[field] ?? -Infinity, own?.[field] ?? -Infinity) < ms

    const carried = findCarriedThoughts(request, route.adapter)
    const recorded = carried && this.forms.find(carried)
    const guess = carried && !recorded ? nameGuess({ site, carried }) : undefined
    const known = guess ? (this.forms.find([guess]) ?? this.nextGuesses.get(guess)) : recorded

    const hasTools = prompt.blocks[0]?.part === 'tools'
    const isProven = discardsThoughts(published, hasTools, now) && !isWithin('returned_at', RETURN_COUNTS_MS)
    const isDistrusted = isWithin('dropped_at', DISTRUST_MS)
    const isFinal = !carried && (options.singleTurn === true || (isProven && !isDistrusted))
    const alwaysRewrites = options.rewrite === 'always'
    // A worker that meets a conversation with no record has to guess its form. So a fleet rewrites nothing until the
    // conversations that began unedited are over, and until then the caller's form is the right guess.
    const awaitsOthers = this.isInFleet && isWithin('observed_at', CONVERSATION_MS)
    const wasTrustedAtStart = carried !== undefined && isWithin('dropped_at', CONVERSATION_MS)
    const mayRewrite = isFinal || (alwaysRewrites && !awaitsOthers && (!isDistrusted || wasTrustedAtStart))
    const needsEvidence = !options.singleTurn && (options.rewrite !== 'never' || options.reorderSystem === true)
    const isRewritePublished = now - (published?.rewritten_at ?? -Infinity) < DAY_MS
    return {
      site,
      carried,
      recorded,
      known,
      mayRewrite,
      isFinal,
      isProven,
      alwaysRewrites,
      needsEvidence,
      isRewritePublished,
    }
  }

  /**
   * `garner doctor` tells from the server's manifests whether Garner can be removed, so the server must hear of a
   * rewritten conversation soon. Gives true, at most once a day, where this call's event is to carry that news.
   */
  claimDailyRewriteReport({ isFinal, isRewritePublished }: Thoughts, now: number): boolean {
    if (!this.isInFleet || isFinal || isRewritePublished || now - this.rewriteReportedAt < DAY_MS) return false
    this.rewriteReportedAt = now
    return true
  }

  note(site: string, evidence: OwnEvidence): void {
    this.sites.set(site, { ...this.sites.get(site), ...evidence })
  }
}
