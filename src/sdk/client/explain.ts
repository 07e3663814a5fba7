import { SpanFlag } from '../../core/protocol/event'
import { takesMarkers } from '../../learning/planner/candidates'
import { indexManifest } from '../../learning/planner/manifest-index'
import type { MarkerReason } from '../../learning/planner/markers'
import { getMarkedTtl } from '../../learning/planner/memory'
import { wantsNewOrder } from '../../learning/planner/order'
import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { Block, Span } from '../../vendors/prompt/types'
import type { Prepared } from './prepare'

/** A stretch of the prompt whose end Garner tracks as a possible end of a cached prefix. */
export interface ExplainedSpan {
  /** Where the span ends, such as "system block 1, paragraph 2". */
  place: string
  /** A hash of the prompt up to the span's end. */
  prefix: string
  /** Estimated tokens up to the span's end. */
  tokens: number
  /** How many earlier uses of this prefix Garner knows of. */
  seen: number
  /** Whether the vendor is expected to have this prefix in its cache. */
  cached: boolean
  /** Whether the text is cut here. */
  cut: boolean
}

/** A cache marker that the request would carry. */
export interface ExplainedMarker {
  /** Where the marker stands, such as "system block 1". */
  place: string
  /** Estimated tokens up to the marker. */
  tokens: number
  /** How long the marker asks the vendor to cache the prefix. */
  ttlSeconds: number
  /** Whether Garner added the marker, or the request already had it. */
  by: 'garner' | 'caller'
  /** Why the marker is there, in one sentence. */
  reason: string
}

/** What `g.explain` returns: the plan for one request. */
export interface Explanation<P = unknown> {
  /** The provider that was detected. Null where Garner would leave the call alone. */
  provider: string | null
  /** The model that was detected. Null where Garner would leave the call alone. */
  model: string | null
  /** The version of the manifest that the plan used. Null if there was none. */
  manifestVersion: string | null
  /** What the callback would get. */
  request: P
  /** The prompt's spans, in the order in which the vendor caches them. */
  spans: ExplainedSpan[]
  /** The markers in the request, the caller's own included. In observe mode, those of the unsent plan. */
  markers: ExplainedMarker[]
  /** What else was done or held back, and why. */
  reasons: string[]
}

const MARKER_REASONS: Record<MarkerReason, string> = {
  write: 'The prompt up to here is expected to come back often enough to pay for its write.',
  read: 'The prompt up to here is believed to be cached.',
  'long-write': 'The prompt up to here is expected to come back after a pause.',
  'previous-turn': "The conversation's previous request ended here.",
  fork: 'Other calls may share the prompt up to here.',
  repeat: 'The request has a token with which it must repeat an earlier one exactly.',
  'usual-rule': 'The usual rule did best in the last replay.',
}

const OBSERVING =
  "The mode is 'observe', so the request goes out as it is. The spans and markers are what 'optimize' would send."

function describePlace(blocks: Block[], { position, paragraph }: Span): string {
  const { part, index, path } = blocks[position] as Block
  const message = path.find((key) => typeof key === 'number')
  const block =
    part === 'tools'
      ? `tool ${position + 1}`
      : part === 'system'
        ? `system block ${position - blocks.findIndex((other) => other.part === 'system') + 1}`
        : `message ${(message ?? index) + 1}, block ${message === undefined ? 1 : index + 1}`
  return paragraph > 0 ? `${block}, paragraph ${paragraph}` : block
}

function listReasons({ plan, route, manifest, added, thoughts, replacesMarkers }: Prepared): string[] {
  const { rules, spans, tokenScale } = plan
  const tokens = Math.round((spans.at(-1)?.tokens ?? 0) * tokenScale)
  const wroteNothing =
    plan.markers.length === 0 && plan.candidates.length > 0 && plan.freeMarkers > 0 && !plan.backedOff
  const reasons: [boolean, string][] = [
    [!route.known, 'The model is not in the table, so it gets cautious terms. Describe it in the models option.'],
    [rules.caching === 'none', 'No caching is known for this model in this request format.'],
    [rules.caching === 'automatic', 'The vendor caches this model by itself, and takes no markers.'],
    [
      tokens < rules.minTokens,
      `The prompt has about ${tokens} tokens, under the model's minimum of ${rules.minTokens}.`,
    ],
    [
      takesMarkers(rules) && !manifest?.policy,
      'Nothing has been learned for this model yet, so the plan starts from the usual rule.',
    ],
    [
      takesMarkers(rules) && plan.freeMarkers === 0,
      "No marker is left to add: see the caller's own, maxMarkers and any refusal.",
    ],
    [plan.backedOff, 'The vendor did not cache as predicted, so nothing is written for now.'],
    [wroteNothing, 'No further write is expected to pay for itself.'],
    [replacesMarkers, "The request's own markers are dropped, as callerMarkers allows."],
    [thoughts?.known !== undefined, 'The conversation keeps the form that it began with, since it carries a thought.'],
    [
      plan.cuts.length > 0,
      'A text is cut at the end of a line, where many different continuations follow one opening.',
    ],
    [plan.tools?.sorted === true, 'The tools are sorted by name, because they have come in different orders.'],
    [plan.system?.moved === true, 'The system blocks are ordered steadiest first.'],
    [
      plan.system?.movable === false && wantsNewOrder(plan.system, indexManifest(manifest).blockRanks),
      "The system blocks keep the caller's order, though steadier ones stand behind: see reorderSystem.",
    ],
    [added.includes('prompt_cache_key'), 'A prompt_cache_key routes calls with this opening together.'],
    [
      plan.wantsRewrite && !plan.rewritable && plan.cuts.length === 0 && !plan.tools?.sorted && !plan.system?.moved,
      'A cut or a new order of tools would help, but is held back: see rewrite and singleTurn.',
    ],
  ]
  return reasons.filter(([applies]) => applies).map(([, reason]) => reason)
}

export function explainPlan<P>(prepared: Prepared, pingReasons: string[] = []): Explanation<P> {
  const { plan, route, manifest, observed } = prepared
  const { blocks, rules } = plan
  const scaleTokens = (span: Span) => Math.round(span.tokens * plan.tokenScale)
  const cachedTokens = plan.candidates.findLast((span) => span.entry === 'live')?.tokens ?? -1
  return {
    provider: route.provider,
    model: route.model,
    manifestVersion: manifest?.manifest_version ?? null,
    request: (observed ?? prepared.request) as P,
    spans: plan.spans.map((span) => ({
      place: describePlace(blocks, span),
      prefix: span.prefix.toString(16),
      tokens: scaleTokens(span),
      seen: span.seen,
      cached: span.tokens <= cachedTokens,
      cut: (span.flags & SpanFlag.cut) !== 0,
    })),
    markers: plan.candidates
      .filter((span) => span.flags & MARKED_FLAGS)
      .map((span) => {
        const own = plan.markers.find((marker) => marker.span === span)
        return {
          place: describePlace(blocks, span),
          tokens: scaleTokens(span),
          ttlSeconds: (rules[getMarkedTtl(span)] ?? rules.short).seconds,
          by: own ? 'garner' : 'caller',
          reason: own ? MARKER_REASONS[own.reason] : 'The request already asks for it.',
        }
      }),
    reasons: observed ? [OBSERVING, ...listReasons(prepared)] : [...listReasons(prepared), ...pingReasons],
  }
}

export function explainUntouched<P>(request: P, reason: string): Explanation<P> {
  return { provider: null, model: null, manifestVersion: null, request, spans: [], markers: [], reasons: [reason] }
}
