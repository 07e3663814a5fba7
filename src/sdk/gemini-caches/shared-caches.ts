import { asObject } from '../../core/util/json'
import { withDeadline } from '../../core/util/waiting'
import { describeError, type Warn } from '../../core/util/warnings'
import type { MemoStorage } from '../memo/stores/memo-storage'
import { LONGEST_TTL_MS } from './economics'

const FORMAT = 1
const NAMESPACE = `gemini-cache:v${FORMAT}:`
const DEADLINE_MS = 1000
const NAME = /^(projects\/[\w.:-]{1,128}\/locations\/[\w-]{1,64}\/)?cachedContents\/[\w-]{1,128}$/

/** A cache at the vendor. Times are epoch milliseconds. */
export interface Cache {
  name: string
  tokens: number
  createdAt: number
  expiresAt: number
  /** The share of repeated tokens that the implicit cache gave before this one was made. */
  implicit: number
}

const isAmount = (value: unknown): value is number => Number.isFinite(value) && (value as number) >= 0

function parseCache(entry: unknown, now: number): Cache | undefined {
  const { format, name, tokens, createdAt, expiresAt, implicit } = asObject(entry)
  if (format !== FORMAT || typeof name !== 'string' || !NAME.test(name)) return undefined
  if (!isAmount(tokens) || !isAmount(createdAt) || !isAmount(expiresAt) || !isAmount(implicit)) return undefined
  return expiresAt <= now + 2 * LONGEST_TTL_MS ? { name, tokens, createdAt, expiresAt, implicit } : undefined
}

/** Lets workers share caches through `memoStorage`, so that each is paid for once. A failing store is a miss. */
export class SharedCaches {
  constructor(
    private readonly storage: MemoStorage | undefined,
    private readonly warn: Warn,
  ) {}

  async find(key: string, now: number): Promise<Cache | undefined> {
    return parseCache(await this.useStorage((storage) => storage.get(NAMESPACE + key)), now)
  }

  async publish(key: string, cache: Cache, now: number): Promise<void> {
    const seconds = Math.max(1, Math.ceil((cache.expiresAt - now) / 1000))
    await this.useStorage((storage) => storage.set(NAMESPACE + key, { format: FORMAT, ...cache }, seconds))
  }

  private async useStorage(command: (storage: MemoStorage) => unknown): Promise<unknown> {
    const { storage } = this
    try {
      return storage && (await withDeadline(DEADLINE_MS, () => command(storage)))
    } catch (error) {
      this.warn('gemini cache store', `memoStorage failed, so a Gemini cache is not shared: ${describeError(error)}`)
      return undefined
    }
  }
}
