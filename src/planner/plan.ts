import type { CacheRules } from '../models/types'
import type { Hasher } from '../prompt/hasher'
import { HEAD_FLAGS, splitIntoSpans } from '../prompt/spans'
import type { Edits, Prompt, Span } from '../prompt/types'
import { SpanFlag } from '../protocol/event'
import { getShortestCandidate, isCandidate } from './candidates'
import { type CallTraits, createClassifier, estimateBenefit } from './classes'
import { chooseCuts, wantsCut } from './cuts'
import { decideMarkers } from './decide'
import type { ManifestIndex } from './knowledge'
import type { PlannedMarker } from './markers'
import { estimateCacheState, type PrefixMemory, type SpanRecords } from './memory'
import { type Arrangement, arrange, wantsNewOrder } from './order'
import { NO_REWRITES, type Rewrites } from './rewrites'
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
  /** Billed tokens per estimated token. */
  tokenScale: number
  knowledge: ManifestIndex
  memory: PrefixMemory
  hasher: Hasher
  /** Hashes what is no secret, such as tags and field names. Its hashes are the same in every process. */
  labelHasher: Hasher
  now: number
}

export interface Plan extends Edits, CallTraits, Arrangement {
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

/** Requests with one key are routed together, so the key is the shortest cacheable head, once that has repeated. */
function cacheKeyOf(spans: Span[], shortest: number): string | undefined {
  const head = spans.find((span) => span.tokens >= shortest)
  const isShared = head && (head.flags & HEAD_FLAGS ? head.seen > 0 : head.seen > 0 && head.paragraph > 0)
  return isShared ? `garner-${head.prefix.toString(36)}` : undefined
}

/** Decides what to change in a request. It changes nothing itself, the memory included. */
export function planCall(input: PlanInput): Plan {
  const { prompt, rules, knowledge, memory, hasher, reorderSystem, tokenScale, now } = input
  const rewrites = rules.caching === 'none' ? NO_REWRITES : input.rewrites
  const arrangement = arrange(prompt.blocks, { hasher, memory, knowledge, rewrites, reorderSystem })
  const { blocks } = arrangement
  const takesMarkers = rules.caching === 'markers' || rules.caching === 'breakpoints'
  const shortest = getShortestCandidate(rules.minTokens, tokenScale)
  const lineSearch = {
    mayPartBetween: (before: number | undefined, after: number) =>
      takesMarkers && memory.mayPartBetween(before, after, knowledge),
    shortest,
    required: Array.isArray(rewrites.cuts) ? rewrites.cuts : [],
  }
  const { spans, thread, depth, afterTool } = splitIntoSpans(blocks, prompt.settings, input.seed, hasher, lineSearch)
  const records = memory.recall(spans, knowledge, now)

  const callerMarkers = blocks.reduce((count, block) => count + (block.markers?.length ?? 0), 0)
  const freeMarkers = takesMarkers ? Math.max(0, input.maxMarkers - callerMarkers) : 0
  const rewritable = rewrites.cuts !== 'none' && !Array.isArray(rewrites.cuts)
  // A new cut is of use only with a marker on it, but a conversation keeps its old ones in any case.
  const allowed = rewritable && freeMarkers === 0 && rewrites.cuts !== 'suspected' ? 'none' : rewrites.cuts
  const cuts = chooseCuts(spans, allowed, { records, adopted: knowledge.cuts, shortest, now })
  const wantsRewrite =
    arrangement.toolOrderVaries ||
    (reorderSystem && arrangement.system !== undefined && wantsNewOrder(arrangement.system, knowledge.blockRanks)) ||
    (takesMarkers && spans.some((span) => wantsCut(span, knowledge.cuts, shortest)))
  estimateCacheState(spans, records, now)

  const shape = hashShape(input.fields, blocks, input.labelHasher)
  const site = nameCallSite(
    { tags: input.tags, shape, blocks, cuts, isSecret: hasher !== input.labelHasher },
    input.labelHasher,
  )
  const traits = { rules, site, shape, depth, afterTool, headsRecur: memory.heads.recur(shape) }
  const stops = spans.filter((span) => isCandidate(span, shortest))
  const classAt = createClassifier(stops, traits)
  const backedOff = now < knowledge.noWritesUntil
  const markers = decideMarkers(stops, traits, {
    budget: backedOff ? 0 : freeMarkers,
    longAllowed: rules.long !== undefined && now >= knowledge.noLongWritesUntil,
    benefitAt: knowledge.usualRule ? undefined : (at) => estimateBenefit(classAt(at), knowledge.adjustments),
  })
  for (const { span, ttl } of markers) span.flags |= ttl === 'long' ? SpanFlag.markedLong : SpanFlag.markedShort

  return {
    blocks,
    reordered: arrangement.reordered,
    tools: arrangement.tools,
    system: arrangement.system,
    toolOrderVaries: arrangement.toolOrderVaries,
    systemOrder: arrangement.systemOrder,
    cuts,
    markers,
    cacheable: freeMarkers > 0 && (spans.at(-1)?.tokens ?? 0) >= shortest,
    cacheKey: input.takesCacheKey ? cacheKeyOf(spans, shortest) : undefined,
    rules,
    site,
    shape,
    depth,
    afterTool,
    headsRecur: traits.headsRecur,
    spans,
    candidates: stops,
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
