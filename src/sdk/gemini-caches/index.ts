import type { Usage } from '../../core/protocol/event'
import type { Json } from '../../core/util/json'
import { createLru } from '../../core/util/lru'
import { HOUR_MS, MINUTE_MS } from '../../core/util/time'
import { countPromptTokens, findPricesAt } from '../../vendors/models/cost'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Route } from '../../vendors/routing/detect'
import { blamesCache, CacheJobs, type CacheJobsOptions } from './cache-jobs'
import {
  createEvidence,
  type ExplicitPrices,
  implicitShare,
  noteImplicitRead,
  noteUse,
  planCreation,
  planExtension,
} from './economics'
import { type Cache, HeadState } from './head-state'
import { copyHeadContent, estimateHeadTokens, type Head, listHeads, referToCache } from './heads'

export type { GeminiCachesApi } from './cache-jobs'

const MAX_HEADS = 5000
const LOOK_UP_EVERY_MS = MINUTE_MS
/** While a cache is in use, the implicit cache's hit rate can't be measured. So a cache this old is left to expire. */
const MAX_AGE_MS = 6 * HOUR_MS

export interface CacheUse {
  /** What to send. It may be the very request that was given. */
  request: Json
  /** True if the error blames Garner's cache, which is now forgotten. The original request should then be sent. */
  noteRefusal(error: unknown): boolean
  /** USD of cache fees for this model that no earlier call has reported. */
  noteUsage(usage: Usage | null): number
}

/** One of a call's heads, as things stood when the call began. */
interface Candidate {
  head: Head
  state: HeadState
  cache: Cache | undefined
  /** Whether an earlier call had been answered. If not, the implicit cache had no chance, and a miss proves nothing. */
  wasSentBefore: boolean
}

/** Undefined unless every price that the decision needs is known. */
function findExplicitPrices({ spec }: Route, now: number, tokens: number): ExplicitPrices | undefined {
  const { input, cacheRead: read, cacheStorage: storage } = findPricesAt(spec, now, tokens) ?? {}
  return input === undefined || read === undefined || storage === undefined ? undefined : { input, read, storage }
}

/** Naming a cache turns the implicit one off. These are the tokens that the call would probably lose by that. */
const estimateImplicitTokens = ({ head, state }: Candidate, cache: Cache) =>
  (implicitShare(state.evidence) ?? cache.implicit) * (cache.tokens + head.history)

/** The tokens that the cache of a shorter head already holds. */
const countCoveredTokens = (candidates: Candidate[], index: number) =>
  candidates.slice(0, index).findLast(({ cache }) => cache)?.cache?.tokens ?? 0

/**
 * Manages Gemini's explicit caches, which cost a fee to create and to store, but unlike the implicit cache always hit.
 * For each call it lists the heads, which are the starts of the prompt that a cache could hold (heads.ts). It sends the
 * name of the longest useful cache in place of that head. If recent calls would have repaid a new cache or an extension
 * (economics.ts), it orders one in the background (cache-jobs.ts). A cache that no longer pays is left to expire.
 */
export class GeminiCaches {
  private readonly states = createLru<string, HeadState>(MAX_HEADS)
  private readonly jobs: CacheJobs

  constructor(private readonly options: CacheJobsOptions & { hasher: Hasher }) {
    this.jobs = new CacheJobs(options)
  }

  /** Synchronous, with no I/O. Undefined where the model or the request rules a cache out. */
  use(request: Json, route: Route, scope: string | undefined): CacheUse | undefined {
    const now = this.options.now()
    if (!route.spec.explicitCaches || !findExplicitPrices(route, now, 0)) return undefined
    const candidates = listHeads(request, scope, this.options.hasher)
      // The estimate is rough, so a head is dropped only if it is far below the minimum.
      .filter(({ size }) => size.media || size.tokens >= route.spec.minTokens / 4)
      .map((head) => this.toCandidate(head, now))
    if (candidates.length === 0) return undefined

    let named = candidates.findLast(
      (each) => each.cache && each.cache.tokens > estimateImplicitTokens(each, each.cache),
    )
    this.startDueJobs(request, route, candidates, named, now)
    let counted = false
    return {
      request: named?.cache ? referToCache(request, named.head, named.cache.name) : request,
      noteRefusal: (error) => {
        if (!named?.cache || !blamesCache(error)) return false
        this.forgetRefused(named.state, named.cache.name, now)
        named = undefined
        return true
      },
      noteUsage: (usage) => {
        if (usage && !counted) this.learn(candidates, named, usage, now)
        counted ||= usage !== null
        return this.jobs.takeFees(route.model)
      },
    }
  }

  /** Resolves when the background work in flight has ended. Never rejects. */
  settled(): Promise<void> {
    return this.jobs.settled()
  }

  private toCandidate(head: Head, now: number): Candidate {
    const state = this.states.get(head.key) ?? new HeadState(head.key)
    this.states.set(head.key, state)
    if (state.cache && !state.findLiveCache(now)) {
      if (now - state.cache.createdAt > MAX_AGE_MS) state.evidence = createEvidence()
      state.cache = undefined
    }
    return { head, state, cache: state.cache, wasSentBefore: state.tokens !== undefined }
  }

  /** Creates, extends or looks up caches as needed. Heads shorter than the one in use would save nothing more. */
  private startDueJobs(request: Json, route: Route, all: Candidate[], named: Candidate | undefined, now: number): void {
    const { model, spec } = route
    let best: { net: number; buy(): void } | undefined
    for (const [index, candidate] of all.entries()) {
      const { head, state, cache } = candidate
      const tokens = cache?.tokens ?? state.tokens ?? 0
      const prices = findExplicitPrices(route, now, tokens)
      if (!prices || head.depth < (named?.head.depth ?? 0) || now < state.pausedUntil) continue
      const proposal = { evidence: state.evidence, tokens, covered: countCoveredTokens(all, index), prices, now }
      if (cache) {
        const ttl = now - cache.createdAt < MAX_AGE_MS && planExtension(proposal, cache.expiresAt)
        if (ttl) this.jobs.extend(state, { model, prices, ttl })
        continue
      }
      const plan = tokens >= spec.minTokens && planCreation(proposal)
      if (!plan || plan.net <= (best?.net ?? 0)) continue
      const buy = () => {
        const implicit = implicitShare(state.evidence) ?? named?.cache?.implicit ?? 0
        const fresh = { modelId: String(request.model), content: copyHeadContent(request, head), tokens, implicit }
        this.jobs.create(state, { model, prices, ttl: plan.ttl }, fresh)
        // The same calls must not justify a second cache.
        for (const shorter of all.slice(0, index)) if (!shorter.cache) shorter.state.evidence.uses = []
      }
      best = { net: plan.net, buy }
    }
    if (!all.some(({ state }) => state.busy)) best?.buy()
    for (const { head, state, cache, wasSentBefore } of all) {
      // Most leading contents never come back, so the store is asked about them only once they have.
      const isDue = (wasSentBefore || head.depth === 0) && now - state.lookedUpAt >= LOOK_UP_EVERY_MS
      if (!cache && isDue) this.jobs.lookUp(state)
    }
  }

  private learn(candidates: Candidate[], named: Candidate | undefined, usage: Usage, at: number): void {
    const read = usage.cache_read_tokens
    for (const candidate of candidates) {
      const { head, state, cache, wasSentBefore } = candidate
      state.tokens = cache?.tokens ?? estimateHeadTokens(head, countPromptTokens(usage))
      if (candidate === named && cache) {
        state.untriedName = undefined
        state.failures = 0
        noteUse(state.evidence, at, estimateImplicitTokens(candidate, cache))
      } else if (wasSentBefore && head.depth >= (named?.head.depth ?? 0)) {
        noteUse(state.evidence, at, read)
        if (!named) noteImplicitRead(state.evidence, read, state.tokens + head.history)
      }
    }
  }

  private forgetRefused(state: HeadState, name: string, now: number): void {
    state.forget(name)
    if (state.untriedName !== name) return
    state.untriedName = undefined
    state.pause(now)
    this.options.warn(
      'gemini cache refused',
      'Gemini refused a cache that was just made. Is geminiCaches from the same client that makes the calls?',
    )
  }
}
