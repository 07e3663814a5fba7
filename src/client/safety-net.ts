import { LRUCache } from 'lru-cache'
import { objectOf } from '../providers/json'

const SUSPENSION_MS = 60 * 60_000
const MAX_MODELS = 1000

/** A marker turns a string into a list of blocks, and an endpoint that takes only a string complains of that instead. */
const WANTS_STRING = /(valid|be a|expected( a)?) string|unmarshal array/i

/** Other words that a vendor uses for a field, when it does not name it. */
const ALIASES: Record<string, RegExp[]> = {
  cache_control: [/prompt.?caching|cache.?(control|point)|\bttl\b/i, WANTS_STRING],
  cachePoint: [/prompt.?caching|cache.?(control|point)|\bttl\b/i],
  prompt_cache_breakpoint: [/breakpoint/i, WANTS_STRING],
}

/** Frameworks wrap a vendor's error in their own, seldom more deeply than this. */
const MAX_CAUSES = 3

/**
 * Most refusals are a 400 or a 422, but Bedrock answers 403 and routers 404. A bad key, a timeout and a rate limit say
 * nothing about the request's fields, and after a 5xx the call may have been billed.
 */
export const mayRefuseField = (status: unknown) =>
  typeof status === 'number' && status >= 400 && status < 500 && ![401, 408, 429].includes(status)

/** The words of a vendor's refusal, wherever its SDK or a framework keeps them. Undefined for any other error. */
export function readRefusal(error: unknown, depth = 0): string | undefined {
  const { status, statusCode, $metadata, message, param, error: body, responseBody, cause } = objectOf(error)
  const code = status ?? statusCode ?? objectOf($metadata).httpStatusCode
  if (code === undefined) return cause && depth < MAX_CAUSES ? readRefusal(cause, depth + 1) : undefined
  return mayRefuseField(code) ? JSON.stringify([message, param, body, responseBody]) : undefined
}

/** The added fields that a refusal blames. Empty for any other error. */
export function blamedFields(error: unknown, added: string[]): string[] {
  // A bare Chat request for OpenRouter is also valid input for the AI SDK, which rejects the edit before sending it.
  if (objectOf(error).name === 'AI_InvalidPromptError') return added
  const words = added.length > 0 ? readRefusal(error) : undefined
  if (words === undefined) return []
  return added.filter((field) => words.includes(field) || ALIASES[field]?.some((alias) => alias.test(words)))
}

/** Fields that a vendor has refused lately. They are tried again later, since endpoints gain support. */
export class Suspensions {
  private readonly since = new LRUCache<string, number>({ maxSize: MAX_MODELS, sizeCalculation: () => 1 })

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
