import { randomUUID } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { stripMarkers } from '../formats/strip-markers'
import { findCarriedThought } from '../formats/thoughts'
import type { Written } from '../formats/types'
import { promptTokens } from '../models/cost'
import type { CheckedOptions } from '../options/call-options'
import type { Settings } from '../options/garner-options'
import { indexManifest } from '../planner/knowledge'
import { PrefixMemory } from '../planner/memory'
import { type Plan, planCall } from '../planner/plan'
import { type Form, NO_REWRITES, type Rewrites } from '../planner/rewrites'
import { nameThoughtSite } from '../planner/site'
import { Hasher } from '../prompt/hasher'
import type { Usage } from '../protocol/event'
import type { CacheManifest } from '../protocol/manifest'
import type { Route } from '../routing/detect'
import { FormRecord } from '../thinking/form-record'
import { bindsToolOrder, ThinkingGuard, type Thoughts, toRewrites } from '../thinking/guard'
import type { Json } from '../util/json'
import { Suspensions } from './suspensions'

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
  /** Undefined where the model binds no thinking. */
  thoughts: Thoughts | undefined
  /** Whether the caller's own markers or cache mode were dropped. */
  replacesMarkers: boolean
}

/** How a request is to differ from the usual plan, after the vendor has refused that. */
export interface Attempt {
  /** `suspected` is the form that another worker would most likely have given the conversation. */
  form?: Form | 'suspected'
  /** Adds no field, and leaves the caller's markers in. With no `form`, this is the caller's own request. */
  isBare?: boolean
}

export const OWN_REQUEST: Attempt = { isBare: true }

export const nameCache = ({ provider, model }: Route) => `${provider} ${model}`

/** Read → plan → write, and the little that this process remembers for it. */
export class Preparer {
  readonly hasher: Hasher
  readonly memory = new PrefixMemory()
  readonly suspensions = new Suspensions()
  readonly thinking: ThinkingGuard
  private readonly tokenScales = new LRUCache<string, number>({ maxSize: MAX_MODELS, sizeCalculation: () => 1 })
  private secretHasher: Hasher | undefined

  constructor(
    private readonly settings: Settings,
    forms = new FormRecord(undefined, () => {}),
  ) {
    this.hasher = new Hasher(settings.hashSecret)
    this.thinking = new ThinkingGuard(forms)
  }

  /** Remembers nothing of the call. */
  prepare(
    params: Json,
    route: Route,
    manifest: CacheManifest | undefined,
    options: CheckedOptions,
    attempt: Attempt = {},
  ): Prepared {
    const { settings, suspensions } = this
    const { adapter, rules, spec } = route
    const now = settings.now()
    const cache = nameCache(route)
    const given = adapter.envelope?.open(params) ?? params
    const mayMark = !attempt.isBare && !suspensions.has(cache, 'markers', now)
    const replaces =
      (options.callerMarkers ?? settings.callerMarkers) === 'replace' &&
      (rules.caching === 'markers' || rules.caching === 'breakpoints') &&
      mayMark &&
      !suspensions.has(cache, 'replace', now)
    const request = replaces ? stripMarkers(given) : given
    const prompt = adapter.read(request, rules)
    const knowledge = indexManifest(manifest)
    const hasher = this.chooseHasher(options)
    const rewrite = options.rewrite ?? settings.rewrite
    const reorderSystem = options.reorderSystem ?? settings.reorderSystem ?? rewrite === 'always'

    // Chat Completions has no thoughts of its own. A router may still pass Claude's through it, and those are kept safe.
    const isChat = adapter.format === 'openai-chat'
    const mayBind = spec.bindsThinking && !prompt.thinkingOff && !(isChat && spec.vendor !== 'anthropic')
    const carried = mayBind ? findCarriedThought(request) : undefined
    const needsEvidence = rewrite !== 'always' && !isChat
    const thoughts =
      carried || (mayBind && !options.singleTurn)
        ? this.thinking.judge(
            nameThoughtSite(options.tags, prompt.blocks, hasher),
            carried,
            needsEvidence,
            knowledge,
            now,
          )
        : undefined

    const mayEdit = !thoughts || (carried ? thoughts.wasRewritten : thoughts.mayRewrite) || attempt.form === 'suspected'
    const mayRewrite = mayEdit && rewrite !== 'never'
    const form = attempt.form ?? thoughts?.recorded
    // A conversation can move to any worker of a fleet, so there it is cut only where the manifest tells them all.
    const cuts = form === 'suspected' ? form : thoughts && settings.server ? 'published' : 'learned'
    // A stored response may be continued by id, with the tools sent again where Garner can't see the conversation.
    const mayBeStored = thoughts && needsEvidence && adapter.format === 'openai-responses' && request.store !== false
    let rewrites: Rewrites = {
      cuts: mayRewrite ? cuts : 'none',
      tools: mayRewrite && !mayBeStored ? 'learned' : 'none',
      system: mayEdit && reorderSystem ? 'learned' : 'none',
    }
    if (typeof form === 'object') rewrites = toRewrites(form)
    if (!bindsToolOrder(route)) rewrites.tools = rewrite === 'never' ? 'none' : 'learned'
    if (attempt.isBare && !attempt.form) rewrites = NO_REWRITES

    const isMixed = suspensions.has(cache, 'mixed', now) && prompt.blocks.some((block) => block.markers)
    const plan = planCall({
      prompt,
      seed: cache,
      fields: Object.keys(request),
      tags: options.tags,
      rules,
      maxMarkers: mayMark && !isMixed ? settings.maxMarkers : 0,
      rewrites,
      reorderSystem,
      takesCacheKey: !attempt.isBare && route.takesCacheKey && !suspensions.has(cache, 'key', now),
      tokenScale: knowledge.tokenScale ?? this.tokenScales.get(cache) ?? 1,
      knowledge,
      memory: this.memory,
      hasher,
      labelHasher: this.hasher,
      now,
    })
    const { request: edited, added } = adapter.write(request, plan, rules)
    const sent = edited === given ? params : (adapter.envelope?.close(params, edited) ?? edited)
    // Calls that may never be rewritten are no evidence that rewriting would be safe.
    const isTraced = carried || rewrite !== 'never' || reorderSystem
    const replacesMarkers = request !== given
    return {
      request: sent,
      added,
      route,
      plan,
      manifest,
      hasher,
      thoughts: isTraced ? thoughts : undefined,
      replacesMarkers,
    }
  }

  /** Stands in until a manifest brings the scale. */
  calibrate({ route, plan }: Prepared, usage: Usage): void {
    const estimated = plan.spans.at(-1)?.tokens ?? 0
    if (route.hidesPrompt || estimated < MIN_CALIBRATION_TOKENS) return
    const seen = Math.min(3, Math.max(0.5, promptTokens(usage) / estimated))
    const before = this.tokenScales.get(nameCache(route)) ?? seen
    this.tokenScales.set(nameCache(route), before + CALIBRATION_STEP * (seen - before))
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
