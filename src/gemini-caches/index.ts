import { LRUCache } from 'lru-cache'
import { pricesAt, promptTokens } from '../models/cost'
import type { Hasher } from '../prompt/hasher'
import type { Usage } from '../protocol/event'
import type { Route } from '../routing/detect'
import type { Json } from '../util/json'
import type { Cache } from './directory'
import {
  type ExplicitPrices,
  implicitShare,
  noEvidence,
  noteImplicit,
  noteUse,
  planCreation,
  planExtension,
} from './economics'
import { contentOf, type Head, headsOf, naming, tokensOf } from './heads'
import { Prefix } from './prefix'
import { blamesCache, Upkeep, type UpkeepOptions } from './upkeep'

export type { GeminiCachesApi } from './upkeep'

const MAX_PREFIXES = 5000
const LOOK_UP_EVERY_MS = 60_000
/** A cache in use hides what the implicit one would give, so after this long it lapses and that is measured anew. */
const MAX_AGE_MS = 6 * 60 * 60_000

export interface CacheUse {
  /** What to send. It may be the very request that was given. */
  request: Json
  /** True if the error blames Garner's cache, which is now forgotten. The original request should then be sent. */
  refused(error: unknown): boolean
  /** USD of cache fees for this model that no earlier call has reported. */
  billed(usage: Usage | null): number
}

/** One of a call's heads, as things stood when the call began. */
interface Candidate {
  head: Head
  prefix: Prefix
  cache: Cache | undefined
  /** Whether an earlier call had been answered. If not, the implicit cache had no chance, and a miss proves nothing. */
  warm: boolean
}

/** Undefined unless every price that the decision needs is known. */
function explicitPrices({ spec }: Route, now: number, tokens: number): ExplicitPrices | undefined {
  const { input, cacheRead: read, cacheStorage: storage } = pricesAt(spec, now, tokens) ?? {}
  return input === undefined || read === undefined || storage === undefined ? undefined : { input, read, storage }
}

/** The tokens that the implicit cache would be expected to give this call, which naming a cache forgoes. */
const forgone = ({ head, prefix }: Candidate, cache: Cache) =>
  (implicitShare(prefix.evidence) ?? cache.implicit) * (cache.tokens + head.history)

/** What the caches of shorter heads hold. */
const coveredBelow = (candidates: Candidate[], index: number) =>
  candidates.slice(0, index).findLast(({ cache }) => cache)?.cache?.tokens ?? 0

/** Gemini's explicit caches: which calls name one, and when one is made, kept or left to expire. */
export class GeminiCaches {
  private readonly prefixes = new LRUCache<string, Prefix>({ maxSize: MAX_PREFIXES, sizeCalculation: () => 1 })
  private readonly upkeep: Upkeep

  constructor(private readonly options: UpkeepOptions & { hasher: Hasher }) {
    this.upkeep = new Upkeep(options)
  }

  /** Synchronous, with no I/O. Undefined where the model or the request rules a cache out. */
  use(request: Json, route: Route, scope: string | undefined): CacheUse | undefined {
    const now = this.options.now()
    if (!route.spec.explicitCaches || !explicitPrices(route, now, 0)) return undefined
    const candidates = headsOf(request, scope, this.options.hasher)
      // The estimate is rough, so only a head that is far too short is dropped on its word.
      .filter(({ size }) => size.media || size.tokens >= route.spec.minTokens / 4)
      .map((head) => this.candidateFor(head, now))
    if (candidates.length === 0) return undefined

    let named = candidates.findLast((each) => each.cache && each.cache.tokens > forgone(each, each.cache))
    this.tend(request, route, candidates, named, now)
    let counted = false
    return {
      request: named?.cache ? naming(request, named.head, named.cache.name) : request,
      refused: (error) => {
        if (!named?.cache || !blamesCache(error)) return false
        this.drop(named.prefix, named.cache.name, now)
        named = undefined
        return true
      },
      billed: (usage) => {
        if (usage && !counted) this.learn(candidates, named, usage, now)
        counted ||= usage !== null
        return this.upkeep.takeFees(route.model)
      },
    }
  }

  /** Resolves when the background work in flight has ended. Never rejects. */
  settled(): Promise<void> {
    return this.upkeep.settled()
  }

  private candidateFor(head: Head, now: number): Candidate {
    const prefix = this.prefixes.get(head.key) ?? new Prefix(head.key)
    this.prefixes.set(head.key, prefix)
    if (prefix.cache && !prefix.live(now)) {
      if (now - prefix.cache.createdAt > MAX_AGE_MS) prefix.evidence = noEvidence()
      prefix.cache = undefined
    }
    return { head, prefix, cache: prefix.cache, warm: prefix.tokens !== undefined }
  }

  /** Starts whatever background work this call shows to be due. A head shorter than the named one gains nothing by it. */
  private tend(request: Json, route: Route, all: Candidate[], named: Candidate | undefined, now: number): void {
    const { model, spec } = route
    let best: { net: number; buy(): void } | undefined
    for (const [index, candidate] of all.entries()) {
      const { head, prefix, cache } = candidate
      const tokens = cache?.tokens ?? prefix.tokens ?? 0
      const prices = explicitPrices(route, now, tokens)
      if (!prices || head.depth < (named?.head.depth ?? 0) || now < prefix.pausedUntil) continue
      const question = { evidence: prefix.evidence, tokens, covered: coveredBelow(all, index), prices, now }
      if (cache) {
        const ttl = now - cache.createdAt < MAX_AGE_MS && planExtension(question, cache.expiresAt)
        if (ttl) this.upkeep.extend(prefix, { model, prices, ttl })
        continue
      }
      const plan = tokens >= spec.minTokens && planCreation(question)
      if (!plan || plan.net <= (best?.net ?? 0)) continue
      const buy = () => {
        const implicit = implicitShare(prefix.evidence) ?? named?.cache?.implicit ?? 0
        const fresh = { modelId: String(request.model), content: contentOf(request, head), tokens, implicit }
        this.upkeep.create(prefix, { model, prices, ttl: plan.ttl }, fresh)
        // The same calls must not justify a second cache.
        for (const shorter of all.slice(0, index)) if (!shorter.cache) shorter.prefix.evidence.uses = []
      }
      best = { net: plan.net, buy }
    }
    if (!all.some(({ prefix }) => prefix.busy)) best?.buy()
    for (const { head, prefix, cache, warm } of all) {
      // Most leading contents never come back, so the store is asked about them only once they have.
      const isDue = (warm || head.depth === 0) && now - prefix.lookedUpAt >= LOOK_UP_EVERY_MS
      if (!cache && isDue) this.upkeep.lookUp(prefix)
    }
  }

  private learn(candidates: Candidate[], named: Candidate | undefined, usage: Usage, at: number): void {
    const read = usage.cache_read_tokens
    for (const candidate of candidates) {
      const { head, prefix, cache, warm } = candidate
      prefix.tokens = cache?.tokens ?? tokensOf(head, promptTokens(usage))
      if (candidate === named && cache) {
        prefix.unproven = undefined
        prefix.failures = 0
        noteUse(prefix.evidence, at, forgone(candidate, cache))
      } else if (warm && head.depth >= (named?.head.depth ?? 0)) {
        noteUse(prefix.evidence, at, read)
        if (!named) noteImplicit(prefix.evidence, read, prefix.tokens + head.history)
      }
    }
  }

  private drop(prefix: Prefix, name: string, now: number): void {
    prefix.forget(name)
    if (prefix.unproven !== name) return
    prefix.unproven = undefined
    prefix.pause(now)
    this.options.warn(
      'gemini cache refused',
      'Gemini refused a cache that was just made. Is geminiCaches from the same client that makes the calls?',
    )
  }
}
