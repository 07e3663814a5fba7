import type { CacheRules } from '../models/types'
import type { Hasher } from '../prompt/hasher'
import { HEAD_FLAGS, outlineOf } from '../prompt/spans'
import type { Edits, Prompt, Span } from '../prompt/types'
import { SpanFlag } from '../protocol/event'
import { benefitOf, type CallTraits, classifier } from './classes'
import { chooseCuts } from './cuts'
import { decideMarkers } from './decide'
import type { Knowledge } from './knowledge'
import type { PlannedMarker } from './markers'
import { believe, type PrefixMemory, type Recollection } from './memory'
import { type Arrangement, arrange } from './order'
import { shapeOf, siteOf } from './site'
import { isStop, shortestStop } from './stops'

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
  /** Cuts and the order of tools. */
  rewritable: boolean
  mayOrderSystem: boolean
  takesCacheKey: boolean
  /** Billed tokens per estimated token. */
  tokenScale: number
  knowledge: Knowledge
  memory: PrefixMemory
  hasher: Hasher
  /** Hashes what is no secret, such as tags and field names. Its hashes are the same in every process. */
  labelHasher: Hasher
  now: number
}

export interface Plan extends Edits, CallTraits, Arrangement {
  markers: PlannedMarker[]
  spans: Span[]
  stops: Span[]
  records: Recollection
  thread: number
  rewritable: boolean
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
  const { prompt, rules, knowledge, memory, hasher, rewritable, tokenScale, now } = input
  const caches = rules.caching !== 'none'
  const arrangement = arrange(prompt.blocks, {
    hasher,
    memory,
    knowledge,
    mayOrderTools: caches && rewritable,
    mayOrderSystem: caches && input.mayOrderSystem,
  })
  const { blocks } = arrangement
  const { spans, thread, depth, afterTool } = outlineOf(blocks, prompt.settings, input.seed, hasher)
  const records = memory.recall(spans, knowledge, now)

  const takesMarkers = rules.caching === 'markers' || rules.caching === 'breakpoints'
  const callerMarkers = blocks.reduce((count, block) => count + (block.markers?.length ?? 0), 0)
  const freeMarkers = takesMarkers ? Math.max(0, input.maxMarkers - callerMarkers) : 0
  const shortest = shortestStop(rules.minTokens, tokenScale)
  const cuts = rewritable && freeMarkers > 0 ? chooseCuts(spans, records, knowledge.cuts, shortest, now) : []
  believe(spans, records, now)

  const shape = shapeOf(input.fields, blocks, input.labelHasher)
  const site = siteOf(
    { tags: input.tags, shape, blocks, cuts, isSecret: hasher !== input.labelHasher },
    input.labelHasher,
  )
  const traits = { rules, site, shape, depth, afterTool }
  const stops = spans.filter((span) => isStop(span, shortest))
  const classAt = classifier(stops, traits)
  const backedOff = now < knowledge.noWritesUntil
  const markers = decideMarkers(stops, traits, {
    budget: backedOff ? 0 : freeMarkers,
    longAllowed: rules.long !== undefined && now >= knowledge.noLongWritesUntil,
    benefitAt: knowledge.usualRule ? undefined : (at) => benefitOf(classAt(at), knowledge.adjustments),
  })
  for (const { span, lifetime } of markers)
    span.flags |= lifetime === 'long' ? SpanFlag.markedLong : SpanFlag.markedShort

  return {
    blocks,
    reordered: arrangement.reordered,
    tools: arrangement.tools,
    system: arrangement.system,
    toolOrderVaries: arrangement.toolOrderVaries,
    cuts,
    markers,
    cacheable: freeMarkers > 0 && (spans.at(-1)?.tokens ?? 0) >= shortest,
    cacheKey: input.takesCacheKey ? cacheKeyOf(spans, shortest) : undefined,
    rules,
    site,
    shape,
    depth,
    afterTool,
    spans,
    stops,
    records,
    thread,
    rewritable,
    freeMarkers,
    backedOff,
    tokenScale,
    now,
  }
}
