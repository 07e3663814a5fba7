import { randomUUID } from 'node:crypto'
import type { Usage } from '../../core/protocol/event'
import type { CacheManifest } from '../../core/protocol/manifest'
import type { Json } from '../../core/util/json'
import { createLru } from '../../core/util/lru'
import { HOUR_MS } from '../../core/util/time'
import type { Warn } from '../../core/util/warnings'
import { takesMarkers } from '../../learning/planner/candidates'
import { indexManifest } from '../../learning/planner/manifest-index'
import { PrefixMemory } from '../../learning/planner/memory'
import { type Plan, planCall } from '../../learning/planner/plan'
import { CALLERS_FORM } from '../../learning/planner/rewrites'
import { measureCallScale } from '../../learning/planner/token-scale'
import { findSentToken } from '../../vendors/formats/retry-tokens'
import type { Written } from '../../vendors/formats/shared/types'
import { stripMarkers } from '../../vendors/formats/strip-markers'
import { Hasher } from '../../vendors/prompt/hasher'
import type { Route } from '../../vendors/routing/detect'
import { findPingObstacle } from '../keep-warm/candidates'
import type { CheckedOptions } from '../options/call-options'
import type { Settings } from '../options/garner-options'
import { type Attempt, chooseRewrites } from '../thinking/choose-rewrites'
import { ThoughtFollower } from '../thinking/follower'
import { FormRecord } from '../thinking/form-record'
import { ThinkingGuard, type Thoughts } from '../thinking/guard'

/** Bounds memory where model ids come from user input. */
const MAX_MODELS = 1000
/** Each call moves the ratio a fifth of the way, so that one odd prompt does little harm. */
const CALIBRATION_STEP = 0.2
/** One refused request an hour costs little, and a passing fault does not end the savings for good. */
const SUSPENSION_MS = HOUR_MS

/** Fields that a vendor has refused lately. They are tried again later, since endpoints gain support. */
class Suspensions {
  private readonly since = createLru<string, number>(MAX_MODELS)

  add(model: string, kind: Suspended, now: number): void {
    this.since.set(`${kind} ${model}`, now)
  }

  has(model: string, kind: Suspended, now: number): boolean {
    if (this.since.size === 0) return false
    const since = this.since.get(`${kind} ${model}`)
    return since !== undefined && Math.abs(now - since) < SUSPENSION_MS
  }
}

/**
 * - `key`: the routing key.
 * - `markers`: Garner's markers and OpenAI's cache mode, which are of no use without one another.
 * - `mixed`: the same, only in requests that have markers of the caller's, which may have been the ones at fault.
 * - `replace`: dropping the caller's markers.
 */
export type Suspended = 'key' | 'markers' | 'mixed' | 'replace'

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
  /** In observe mode, the caller's params, which go out in place of `request`. */
  observed: Json | undefined
}

export const nameCache = ({ provider, model }: Route) => `${provider} ${model}`

const keepFormsInMemory = () => new FormRecord(undefined, () => {})

/** Turns the caller's params into the request to send, and holds what this process has learned for that. */
export class Preparer {
  readonly hasher: Hasher
  readonly memory = new PrefixMemory()
  readonly suspensions = new Suspensions()
  readonly thinking: ThinkingGuard
  private readonly tokenScales = createLru<string, number>(MAX_MODELS)
  private secretHasher: Hasher | undefined

  constructor(
    private readonly settings: Settings,
    forms = keepFormsInMemory(),
  ) {
    this.hasher = new Hasher(settings.hashSecret)
    // Observe mode never sends its plans, so their forms stay in memory, out of the file that other workers read.
    this.thinking =
      settings.mode === 'observe'
        ? new ThinkingGuard(keepFormsInMemory(), false, forms)
        : new ThinkingGuard(forms, !!settings.server)
  }

  /** Records nothing of the call, so that `explain` can use it too. */
  prepare(
    params: Json,
    route: Route,
    manifest: CacheManifest | undefined,
    options: CheckedOptions,
    attempt: Attempt = {},
  ): Prepared {
    const { settings, suspensions } = this
    const { adapter, rules } = route
    const now = settings.now()
    const cache = nameCache(route)
    const observed = settings.mode === 'observe' ? params : undefined

    // Read the prompt, without the caller's markers if Garner is to replace them.
    const given = adapter.envelope?.open(params) ?? params
    const token = attempt.form ? undefined : findSentToken(given)
    const repeated = token ? this.thinking.forms.find([token]) : undefined
    const mayMark = !attempt.isBare && !suspensions.has(cache, 'markers', now)
    const replaces = token
      ? repeated?.replacesMarkers
      : (options.callerMarkers ?? settings.callerMarkers) === 'replace' &&
        takesMarkers(rules) &&
        mayMark &&
        !suspensions.has(cache, 'replace', now)
    const request = replaces ? stripMarkers(given) : given
    const prompt = adapter.read(request, rules)

    // Plan the rewrites that are safe, and the markers.
    const manifestIndex = indexManifest(manifest)
    const hasher = this.chooseHasher(options)
    const rewrite = options.rewrite ?? settings.rewrite
    const reorderSystem = options.reorderSystem ?? settings.reorderSystem ?? rewrite === 'always'
    const settled = { tags: options.tags, singleTurn: options.singleTurn, rewrite, reorderSystem }
    const draft = { request, prompt, route, options: settled, manifestIndex, hasher, now }
    const thoughts = this.thinking.judge(draft)
    // A retry token demands the first request again. With no record of that one, it most likely had no added markers.
    const tried = token ? { form: repeated ?? { ...CALLERS_FORM, ...thoughts?.known, markers: [] } } : attempt
    const rewrites = chooseRewrites(draft, tried, thoughts, !!settings.server)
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
      isPinged: !!options.keepWarm && !observed && !findPingObstacle(request, route, options, now),
      takesCacheKey: !attempt.isBare && route.takesCacheKey && !suspensions.has(cache, 'key', now),
      tokenScale: manifestIndex.tokenScale ?? this.tokenScales.get(cache) ?? 1,
      manifestIndex,
      memory: this.memory,
      hasher,
      labelHasher: this.hasher,
      now,
    })

    // Write the plan into a copy.
    const { request: edited, added } = adapter.write(request, plan, rules)
    const sent = edited === given ? params : (adapter.envelope?.close(params, edited) ?? edited)
    return {
      request: sent,
      added,
      route,
      plan,
      manifest,
      hasher,
      thoughts,
      replacesMarkers: request !== given,
      observed,
    }
  }

  /** Notes that this request is going out. The follower must be shown its answer. */
  follow(prepared: Prepared, warn: Warn): ThoughtFollower {
    return new ThoughtFollower(prepared, this.thinking, warn)
  }

  /** Learns the ratio of billed to estimated tokens, for use until a manifest has it. */
  calibrate({ route, plan }: Prepared, usage: Usage): void {
    const seen = measureCallScale(plan.spans, usage)
    if (route.hidesPrompt || seen === undefined) return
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
