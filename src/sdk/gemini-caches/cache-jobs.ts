import { asCount, asObject, type Json } from '../../core/util/json'
import { keepAliveUntil, withDeadline } from '../../core/util/waiting'
import { describeError, type Warn } from '../../core/util/warnings'
import type { MemoStorage } from '../memo/stores/memo-storage'
import { creationFee, type ExplicitPrices, storageFee } from './economics'
import { type Cache, FORMAT, type HeadState, parseCache } from './head-state'

const NAMESPACE = `gemini-cache:v${FORMAT}:`
const STORAGE_DEADLINE_MS = 1000
const VENDOR_DEADLINE_MS = 30_000
/** A job that creates a cache holds a copy of its content, so the number of jobs is limited to bound memory. */
const MAX_JOBS = 16

interface CacheConfig {
  ttl?: string
  abortSignal?: AbortSignal
}

/**
 * The part of `ai.caches`, from `@google/genai`, that Garner uses. Pass that of the client that makes the calls.
 *
 * @example
 * const g = new Garner({ geminiCaches: ai.caches })
 */
export interface GeminiCachesApi {
  /** Uploads the start of a prompt as a cache. Google bills its tokens, and then its storage by the hour. */
  create(params: {
    model: string
    config?: CacheConfig & { displayName?: string }
  }): Promise<{ name?: string; usageMetadata?: { totalTokenCount?: number } }>
  /** Gives a cache a new TTL, counted from now. */
  update(params: { name: string; config?: CacheConfig }): Promise<unknown>
}

export interface CacheJobsOptions {
  api: GeminiCachesApi
  storage: MemoStorage | undefined
  now(): number
  warn: Warn
}

/** What to buy, and the model whose events will carry the fee. */
interface Purchase {
  model: string
  prices: ExplicitPrices
  ttl: number
}

interface NewCache {
  /** The model as the request spells it. */
  modelId: string
  content: Json
  tokens: number
  implicit: number
}

export function blamesCache(error: unknown): boolean {
  const { status, message } = asObject(error)
  return (status === 400 || status === 403 || status === 404) && /cache/i.test(String(message))
}

const formatTtl = (ms: number) => `${ms / 1000}s`

/** Creates, extends and looks up caches in the background, and adds up the fees. No call waits for a job. */
export class CacheJobs {
  private readonly running = new Set<Promise<void>>()
  private readonly unreportedFees = new Map<string, number>()

  constructor(private readonly options: CacheJobsOptions) {}

  lookUp(state: HeadState): void {
    if (this.options.storage) this.start(state, async () => {})
  }

  create(state: HeadState, { model, prices, ttl }: Purchase, { modelId, content, ...known }: NewCache): void {
    this.start(state, async (now) => {
      if (state.findLiveCache(now)) return
      const config = { ...content, displayName: 'garner', ttl: formatTtl(ttl) }
      const { name, usageMetadata } = await withDeadline(VENDOR_DEADLINE_MS, (abortSignal) =>
        this.options.api.create({ model: modelId, config: { ...config, abortSignal } }),
      )
      if (typeof name !== 'string') throw new TypeError('the cache has no name')
      const tokens = asCount(usageMetadata?.totalTokenCount) ?? Math.round(known.tokens)
      this.charge(model, creationFee(tokens, prices) + storageFee(tokens, ttl, prices))
      state.cache = { name, tokens, createdAt: now, expiresAt: now + ttl, implicit: known.implicit }
      state.untriedName = name
      await this.publish(state.key, state.cache, now)
    })
  }

  extend(state: HeadState, { model, prices, ttl }: Purchase): void {
    const due = state.cache
    this.start(state, async (now) => {
      // The look-up may have shown that another worker has already extended it.
      if (!due || state.cache !== due) return
      const { name } = due
      try {
        await withDeadline(VENDOR_DEADLINE_MS, (abortSignal) =>
          this.options.api.update({ name, config: { ttl: formatTtl(ttl), abortSignal } }),
        )
      } catch (error) {
        if (blamesCache(error)) return state.forget(name)
        throw error
      }
      const expiresAt = now + ttl
      this.charge(model, storageFee(due.tokens, expiresAt - due.expiresAt, prices))
      if (state.cache !== due) return
      state.cache = { ...due, expiresAt }
      await this.publish(state.key, state.cache, now)
    })
  }

  /** Gives the fees since the last call. No cache is deleted early, so its storage is owed in full from the start. */
  takeFees(model: string): number {
    const fees = this.unreportedFees.get(model) ?? 0
    this.unreportedFees.delete(model)
    return fees
  }

  async settled(): Promise<void> {
    if (this.running.size > 0) await keepAliveUntil(Promise.all(this.running))
  }

  private charge(model: string, usd: number): void {
    this.unreportedFees.set(model, (this.unreportedFees.get(model) ?? 0) + usd)
  }

  /** Tells other workers of a cache through `memoStorage`, so that it is paid for only once. */
  private async publish(key: string, cache: Cache, now: number): Promise<void> {
    const seconds = Math.max(1, Math.ceil((cache.expiresAt - now) / 1000))
    await this.useStorage((storage) => storage.set(NAMESPACE + key, { format: FORMAT, ...cache }, seconds))
  }

  private async useStorage(command: (storage: MemoStorage) => unknown): Promise<unknown> {
    const { storage, warn } = this.options
    return withDeadline(STORAGE_DEADLINE_MS, () => storage && command(storage)).catch((error) =>
      warn('gemini cache store', `memoStorage failed, so a Gemini cache is not shared: ${describeError(error)}`),
    )
  }

  /** Every job first asks the store what other workers have done. */
  private start(state: HeadState, work: (now: number) => Promise<void>): void {
    if (state.busy || this.running.size >= MAX_JOBS) return
    const { now, warn } = this.options
    const startedAt = now()
    state.busy = true
    state.lookedUpAt = startedAt
    const job = new Promise((resolve) => setImmediate(resolve))
      .then(() => this.useStorage((storage) => storage.get(NAMESPACE + state.key)))
      .then((shared) => {
        state.adopt(parseCache(shared, startedAt), now())
        return work(now())
      })
      .catch((error) => {
        state.pause(startedAt)
        // The vendor's message can quote the prompt, so only the status is logged.
        const { status } = asObject(error)
        const cause = typeof status === 'number' ? `status ${status}` : 'no usable answer'
        warn('gemini cache', `A Gemini cache could not be created or extended (${cause}), so calls go on without it.`)
      })
      .finally(() => {
        state.busy = false
        this.running.delete(job)
      })
    this.running.add(job)
  }
}
