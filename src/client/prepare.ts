import { randomUUID } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { promptTokens } from '../models/cost'
import { knowledgeOf } from '../planner/knowledge'
import { PrefixMemory } from '../planner/memory'
import { type Plan, planCall } from '../planner/plan'
import { Hasher } from '../prompt/hasher'
import type { Usage } from '../protocol/event'
import type { CacheManifest } from '../protocol/manifest'
import type { Route } from '../providers/detect'
import type { Json } from '../providers/json'
import type { Written } from '../providers/types'
import type { CheckedOptions } from './call-options'
import type { Settings } from './options'
import { Suspensions } from './safety-net'

const MAX_MODELS = 1000
/** A short prompt is mostly the vendor's own framing, which says little about the tokenizer. */
const MIN_CALIBRATION_TOKENS = 200
const CALIBRATION_STEP = 0.2

export interface Prepared extends Written {
  route: Route
  plan: Plan
  manifest: CacheManifest | undefined
  /** What hashed the prompt, and must hash it for the event too. */
  hasher: Hasher
}

export const cacheOf = ({ provider, model }: Route) => `${provider} ${model}`

/** Read → plan → write, and the little that this process remembers for it. */
export class Preparer {
  readonly hasher: Hasher
  readonly memory = new PrefixMemory()
  readonly suspensions = new Suspensions()
  private readonly tokenScales = new LRUCache<string, number>({ maxSize: MAX_MODELS, sizeCalculation: () => 1 })
  private secretHasher: Hasher | undefined

  constructor(private readonly settings: Settings) {
    this.hasher = new Hasher(settings.hashSecret)
  }

  /** Remembers nothing of the call. `unedited` only reads it. */
  prepare(
    params: Json,
    route: Route,
    manifest: CacheManifest | undefined,
    options: CheckedOptions,
    unedited = false,
  ): Prepared {
    const { settings, suspensions } = this
    const { adapter, rules, spec } = route
    const now = settings.now()
    const cache = cacheOf(route)
    const request = adapter.envelope?.open(params) ?? params
    const prompt = adapter.read(request, rules)
    const knowledge = knowledgeOf(manifest)
    const rewrite = unedited ? 'never' : (options.rewrite ?? settings.rewrite)
    // A manifest can change between two turns, and a model that binds thinking to the prefix would then refuse it.
    const isSafe = !spec.bindsThinking || prompt.thinkingOff || options.singleTurn === true
    const mayEdit = rewrite === 'always' || isSafe
    const reorderSystem = !unedited && (options.reorderSystem ?? settings.reorderSystem ?? rewrite === 'always')
    const hasher = this.chooseHasher(options)
    const hasOwnMarkers = prompt.blocks.some((block) => block.markers)
    const isRefused = suspensions.has(cache, 'markers', now) || (hasOwnMarkers && suspensions.has(cache, 'mixed', now))
    const plan = planCall({
      prompt,
      seed: cache,
      fields: Object.keys(request),
      tags: options.tags,
      rules,
      maxMarkers: unedited || isRefused ? 0 : settings.maxMarkers,
      rewritable: rewrite !== 'never' && mayEdit,
      mayOrderSystem: reorderSystem && mayEdit,
      takesCacheKey: !unedited && route.takesCacheKey && !suspensions.has(cache, 'key', now),
      tokenScale: knowledge.tokenScale ?? this.tokenScales.get(cache) ?? 1,
      knowledge,
      memory: this.memory,
      hasher,
      labelHasher: this.hasher,
      now,
    })
    const { request: edited, added } = adapter.write(request, plan, rules)
    const sent = edited === request ? params : (adapter.envelope?.close(params, edited) ?? edited)
    return { request: sent, added, route, plan, manifest, hasher }
  }

  /** Stands in until a manifest brings the scale. */
  calibrate({ route, plan }: Prepared, usage: Usage): void {
    const estimated = plan.spans.at(-1)?.tokens ?? 0
    if (route.hidesPrompt || estimated < MIN_CALIBRATION_TOKENS) return
    const seen = Math.min(3, Math.max(0.5, promptTokens(usage) / estimated))
    const before = this.tokenScales.get(cacheOf(route)) ?? seen
    this.tokenScales.set(cacheOf(route), before + CALIBRATION_STEP * (seen - before))
  }

  clear(): void {
    this.hasher.clear()
    this.secretHasher?.clear()
    this.memory.clear()
  }

  /** Anyone can test a guess against a plain hash. So with no `hashSecret`, a sensitive call gets a key that is never stored. */
  private chooseHasher({ privacy }: CheckedOptions): Hasher {
    if (privacy !== 'sensitive' || this.settings.hashSecret) return this.hasher
    this.secretHasher ??= new Hasher(randomUUID())
    return this.secretHasher
  }
}
