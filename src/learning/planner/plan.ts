/**
 * The planner decides what to change in one request. docs/method.md follows an example through these steps:
 * 1. Put tools and system blocks in a steady order (order.ts).
 * 2. Split the prompt into spans, and look up what this process knows of each (memory.ts).
 * 3. Cut texts where calls diverge (cuts.ts).
 * 4. Estimate what a cache write of each candidate would save (classes.ts).
 * 5. Choose how far to write at each TTL (write-range.ts), and place the markers (markers.ts).
 * Planning has no side effects. Once a request is sent, outcome.ts updates the memory and trace.ts describes it.
 */

import { SpanFlag } from '../../core/protocol/event'
import type { CacheRules } from '../../vendors/models/types'
import type { Hasher } from '../../vendors/prompt/hasher'
import { HEAD_FLAGS, splitIntoSpans } from '../../vendors/prompt/spans'
import type { Edits, Prompt, Span } from '../../vendors/prompt/types'
import { getShortestCandidate, isCandidate, takesMarkers } from './candidates'
import { type CallTraits, createClassifier, estimateBenefit } from './classes'
import { chooseCuts, wantsCut } from './cuts'
import type { ManifestIndex } from './manifest-index'
import { decideMarkers, type PlannedMarker, repeatMarkers } from './markers'
import { estimateCacheState, type PrefixMemory, type SpanRecords } from './memory'
import { type Arrangement, arrange, wantsNewOrder } from './order'
import { keepRequired, type Rewrites } from './rewrites'
import { hashShape, nameCallSite } from './site'

export interface PlanInput {
  prompt: Prompt
  /** Names the vendor's cache: prefixes under different seeds have nothing in common. */
  seed: string
  /** The request's top-level field names. */
  fields: string[]
  tags: Record<string, string> | undefined
  rules: CacheRules
  /** The most markers in all, the caller's included. 0 where the endpoint takes none. */
  maxMarkers: number
  rewrites: Rewrites
  reorderSystem: boolean
  takesCacheKey: boolean
  isPinged?: boolean
  /** Billed tokens per estimated token. */
  tokenScale: number
  manifestIndex: ManifestIndex
  memory: PrefixMemory
  hasher: Hasher
  /** Hashes text that is not secret, such as tags and field names. Its hashes are the same in every process. */
  labelHasher: Hasher
  now: number
}

export interface Plan extends Edits, CallTraits, Arrangement {
  prompt: Prompt
  markers: PlannedMarker[]
  spans: Span[]
  candidates: Span[]
  records: SpanRecords
  thread: number
  /** Whether new cuts were allowed. */
  rewritable: boolean
  /** Whether a cut or a new order would help, allowed or not. */
  wantsRewrite: boolean
  freeMarkers: number
  /** The vendor did not cache as predicted, so nothing is written for now. */
  backedOff: boolean
  tokenScale: number
  now: number
}

/**
 * OpenAI routes requests with the same key to the same cache, so the key is the hash of the shortest cacheable opening.
 * Adding a key loses what was cached without it, so only an opening that several conversations share gets one.
 */
function chooseCacheKey(spans: Span[], depth: number, shortest: number): string | undefined {
  const head = spans.find((span) => span.tokens >= shortest)
  const isOpening = head && (head.flags & HEAD_FLAGS || head.paragraph > 0)
  if (!isOpening) return undefined
  // One conversation forks by itself after its first message, whenever it trims or edits its history.
  const firstEnd = spans.findLast(({ flags }) => flags & SpanFlag.first)?.tokens ?? Infinity
  const end = depth > 0 ? firstEnd : Infinity
  const isShared =
    head.seen > depth || spans.some(({ forks, tokens }) => forks > 0 && tokens >= head.tokens && tokens < end)
  return isShared ? `garner-${head.prefix.toString(36)}` : undefined
}

/** Decides what to change in a request. It changes neither its input nor the memory, so `explain` can call it too. */
export function planCall(input: PlanInput): Plan {
  const { prompt, rules, memory, hasher, reorderSystem, tokenScale, now } = input
  const manifest = input.manifestIndex
  const rewrites = rules.caching === 'none' ? keepRequired(input.rewrites) : input.rewrites
  const arrangement = arrange(prompt.blocks, { hasher, memory, manifest, rewrites, reorderSystem })
  const { blocks } = arrangement
  const canMark = takesMarkers(rules)
  const shortest = getShortestCandidate(rules.minTokens, tokenScale)
  const lineSearch = {
    mayDivergeBetween: canMark ? memory.createDivergenceTest(manifest) : () => false,
    shortest,
    required: Array.isArray(rewrites.cuts) ? rewrites.cuts : [],
  }
  const { spans, thread, depth, afterTool } = splitIntoSpans(blocks, prompt.settings, input.seed, hasher, lineSearch)
  const records = memory.recall(spans, manifest, now)

  const callerMarkers = blocks.reduce((count, block) => count + (block.markers?.length ?? 0), 0)
  const freeMarkers = canMark ? Math.max(0, input.maxMarkers - callerMarkers) : 0
  const rewritable = rewrites.cuts !== 'none' && !Array.isArray(rewrites.cuts)
  // A new cut is useless without a marker to put on it. A conversation's existing cuts are kept in any case.
  const allowed = rewritable && freeMarkers === 0 && rewrites.cuts !== 'suspected' ? 'none' : rewrites.cuts
  const cuts = chooseCuts(spans, allowed, { records, adopted: manifest.cuts, shortest, now })
  const wantsRewrite =
    arrangement.toolOrderVaries ||
    (reorderSystem && arrangement.system !== undefined && wantsNewOrder(arrangement.system, manifest.blockRanks)) ||
    (canMark && spans.some((span) => wantsCut(span, manifest.cuts, shortest)))
  estimateCacheState(spans, records, now)

  const shape = hashShape(input.fields, blocks, input.labelHasher)
  const isSecret = hasher !== input.labelHasher
  const site = nameCallSite({ tags: input.tags, shape, blocks, cuts, isSecret }, input.labelHasher)
  const headsRecur = memory.heads.recur(shape)
  const traits = { rules, site, shape, depth, afterTool, headsRecur, isPinged: input.isPinged }
  const candidates = spans.filter((span) => isCandidate(span, shortest))
  const classAt = createClassifier(candidates, traits)
  const backedOff = now < manifest.noWritesUntil
  const markers = rewrites.markers
    ? repeatMarkers(spans, rewrites.markers)
    : decideMarkers(candidates, traits, {
        budget: backedOff ? 0 : freeMarkers,
        longAllowed: rules.long !== undefined && now >= manifest.noLongWritesUntil,
        benefitAt: manifest.usualRule ? undefined : (at) => estimateBenefit(classAt(at), manifest.adjustments),
      })
  for (const { span, ttl } of markers) span.flags |= ttl === 'long' ? SpanFlag.markedLong : SpanFlag.markedShort

  // The fields are listed, because on Node 20 spreading `arrangement` and `traits` here slows every call measurably.
  return {
    prompt,
    blocks,
    reordered: arrangement.reordered,
    tools: arrangement.tools,
    system: arrangement.system,
    toolOrderVaries: arrangement.toolOrderVaries,
    systemOrder: arrangement.systemOrder,
    rules,
    site,
    shape,
    depth,
    afterTool,
    headsRecur,
    isPinged: traits.isPinged,
    cuts,
    markers,
    cacheable: freeMarkers > 0 && (spans.at(-1)?.tokens ?? 0) >= shortest,
    cacheKey: input.takesCacheKey ? chooseCacheKey(spans, depth, shortest) : undefined,
    spans,
    candidates,
    records,
    thread,
    rewritable,
    wantsRewrite,
    freeMarkers,
    backedOff,
    tokenScale,
    now,
  }
}
