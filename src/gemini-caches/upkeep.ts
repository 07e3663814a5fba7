import type { MemoStorage } from '../memo/stores/memo-storage'
import { withDeadline } from '../util/deadline'
import { asCount, asObject, type Json } from '../util/json'
import type { Warn } from '../util/warnings'
import { Directory } from './directory'
import { creationFee, type ExplicitPrices, storageFee } from './economics'
import type { Prefix } from './prefix'

const VENDOR_DEADLINE_MS = 30_000
/** A job that creates a cache holds a copy of its content. */
const MAX_JOBS = 16

interface Ttl {
  ttl?: string
  abortSignal?: AbortSignal
}

/** The part of `ai.caches`, from `@google/genai`, that Garner uses. */
export interface GeminiCachesApi {
  create(params: {
    model: string
    config?: Ttl & { displayName?: string }
  }): Promise<{ name?: string; usageMetadata?: { totalTokenCount?: number } }>
  update(params: { name: string; config?: Ttl }): Promise<unknown>
}

export interface UpkeepOptions {
  api: GeminiCachesApi
  storage: MemoStorage | undefined
  now(): number
  warn: Warn
}

/** What to buy, and the model whose events will carry the fee. */
interface Order {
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

/** All the network work, none of which a call waits for, and the fees that it runs up. */
export class Upkeep {
  private readonly directory: Directory
  private readonly jobs = new Set<Promise<void>>()
  private readonly unreported = new Map<string, number>()

  constructor(private readonly options: UpkeepOptions) {
    this.directory = new Directory(options.storage, options.warn)
  }

  lookUp(prefix: Prefix): void {
    if (this.options.storage) this.start(prefix, async () => {})
  }

  create(prefix: Prefix, { model, prices, ttl }: Order, { modelId, content, ...known }: NewCache): void {
    this.start(prefix, async (now) => {
      if (prefix.live(now)) return
      const config = { ...content, displayName: 'garner', ttl: formatTtl(ttl) }
      const { name, usageMetadata } = await withDeadline(VENDOR_DEADLINE_MS, (abortSignal) =>
        this.options.api.create({ model: modelId, config: { ...config, abortSignal } }),
      )
      if (typeof name !== 'string') throw new TypeError('the cache has no name')
      const tokens = asCount(usageMetadata?.totalTokenCount) ?? Math.round(known.tokens)
      this.charge(model, creationFee(tokens, prices) + storageFee(tokens, ttl, prices))
      prefix.cache = { name, tokens, createdAt: now, expiresAt: now + ttl, implicit: known.implicit }
      prefix.unproven = name
      await this.directory.publish(prefix.key, prefix.cache, now)
    })
  }

  extend(prefix: Prefix, { model, prices, ttl }: Order): void {
    const due = prefix.cache
    this.start(prefix, async (now) => {
      // The look-up may have shown that another worker has seen to it.
      if (!due || prefix.cache !== due) return
      const { name } = due
      try {
        await withDeadline(VENDOR_DEADLINE_MS, (abortSignal) =>
          this.options.api.update({ name, config: { ttl: formatTtl(ttl), abortSignal } }),
        )
      } catch (error) {
        if (blamesCache(error)) return prefix.forget(name)
        throw error
      }
      const expiresAt = now + ttl
      this.charge(model, storageFee(due.tokens, expiresAt - due.expiresAt, prices))
      if (prefix.cache !== due) return
      prefix.cache = { ...due, expiresAt }
      await this.directory.publish(prefix.key, prefix.cache, now)
    })
  }

  /** No cache is deleted early, so its storage is owed in full as soon as it is ordered. */
  takeFees(model: string): number {
    const fees = this.unreported.get(model) ?? 0
    this.unreported.delete(model)
    return fees
  }

  async settled(): Promise<void> {
    if (this.jobs.size === 0) return
    // Someone is waiting now, and the deadlines alone would let the process exit under them.
    const hold = setInterval(() => {}, VENDOR_DEADLINE_MS)
    await Promise.all(this.jobs)
    clearInterval(hold)
  }

  private charge(model: string, usd: number): void {
    this.unreported.set(model, (this.unreported.get(model) ?? 0) + usd)
  }

  /** Every job first asks the store what other workers have done. */
  private start(prefix: Prefix, work: (now: number) => Promise<void>): void {
    if (prefix.busy || this.jobs.size >= MAX_JOBS) return
    const { now, warn } = this.options
    const startedAt = now()
    prefix.busy = true
    prefix.lookedUpAt = startedAt
    const job = new Promise((resolve) => setImmediate(resolve))
      .then(() => this.directory.find(prefix.key, startedAt))
      .then((shared) => {
        prefix.adopt(shared, now())
        return work(now())
      })
      .catch((error) => {
        prefix.pause(startedAt)
        // The vendor's message can quote the prompt.
        const { status } = asObject(error)
        const cause = typeof status === 'number' ? `status ${status}` : 'no usable answer'
        warn('gemini cache', `A Gemini cache could not be created or extended (${cause}), so calls go on without it.`)
      })
      .finally(() => {
        prefix.busy = false
        this.jobs.delete(job)
      })
    this.jobs.add(job)
  }
}
