import { LRUCache } from 'lru-cache'
import { objectOf } from '../providers/json'

const SUSPENSION_MS = 60 * 60_000
const MAX_MODELS = 1000

/** Other words that a vendor uses for a field, when it does not name it. */
const ALIASES: Record<string, RegExp> = {
  cache_control: /prompt caching|cache.?control|\bttl\b/i,
  cachePoint: /prompt caching|cache.?point|\bttl\b/i,
  prompt_cache_breakpoint: /breakpoint/i,
}

function statusOf(error: unknown): unknown {
  const { status, statusCode, $metadata } = objectOf(error)
  return status ?? statusCode ?? objectOf($metadata).httpStatusCode
}

function wordsOf(error: unknown): string {
  const { message, param, error: body, responseBody } = objectOf(error)
  return JSON.stringify([message, param, body, responseBody])
}

/** The added fields that a 400 or 422 blames. Empty for any other error. */
export function blamedFields(error: unknown, added: string[]): string[] {
  const status = statusOf(error)
  if (added.length === 0 || (status !== 400 && status !== 422)) return []
  const words = wordsOf(error)
  return added.filter((field) => words.includes(field) || ALIASES[field]?.test(words))
}

/** Fields that a vendor has refused lately. They are tried again later, since endpoints gain support. */
export class Suspensions {
  private readonly since = new LRUCache<string, number>({ maxSize: MAX_MODELS, sizeCalculation: () => 1 })

  add(model: string, fields: string[], now: number): void {
    for (const field of fields) this.since.set(`${kindOf(field)} ${model}`, now)
  }

  has(model: string, kind: FieldKind, now: number): boolean {
    if (this.since.size === 0) return false
    const since = this.since.get(`${kind} ${model}`)
    return since !== undefined && Math.abs(now - since) < SUSPENSION_MS
  }
}

type FieldKind = 'key' | 'markers'

/** OpenAI's breakpoints and its cache mode are of no use without one another, so they are suspended together. */
const kindOf = (field: string): FieldKind => (field === 'prompt_cache_key' ? 'key' : 'markers')
